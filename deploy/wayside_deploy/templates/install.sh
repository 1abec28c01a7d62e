#!/bin/sh
# Turns this board into a Wayside box, with no network: sudo sh install.sh [--box NAME] [--trust KEY]... [--system-key KEY]...
set -eu
umask 022

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

root=
previous=
for argument do
    case $previous in --root) root=$argument ;; esac
    case $argument in --root=*) root=${argument#--root=} ;; esac
    previous=$argument
done
root=$(realpath -m -- "${root:-/}")
root=${root%/}
bundle=$(dirname -- "$(realpath -- "$0")")
environment=$root/opt/wayside/{{release}}

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "installing needs root. Run this with sudo."
[ "$(uname -m)" = {{architecture}} ] || fail "this bundle is for {{architecture}}, but the board is $(uname -m). Make one with --arch."
[ "$(getconf LONG_BIT)" = 64 ] || fail "a box needs the 64-bit edition of its operating system."
python=$(command -v python{{python}}) || fail "this bundle is for Python {{python}}, which the board lacks. Make one with another --debian."
(cd "$bundle" && sha256sum --check --quiet SHA256SUMS) || fail "the bundle is damaged. Copy it again."

if [ -z "$root" ] && [ -n "$(find "$bundle" -name '*.deb')" ]; then
    dpkg --install --refuse-downgrade --skip-same-version "$bundle"/debs/*.deb
fi

# Each release has its own folder, so the running one is untouched until this one is whole.
if [ ! -e "$environment/complete" ]; then
    echo "Installing the software into $environment..."
    "$python" -m venv --clear --without-pip "$environment"
    "$environment/bin/python" "$(find "$bundle/wheels" -name 'pip-*.whl')/pip" --isolated install --quiet \
        --no-index --no-deps --no-compile --ignore-installed --disable-pip-version-check --root-user-action=ignore \
        "$bundle"/wheels/*.whl
fi
"$environment/bin/python" -P -m wayside_deploy.box._finish "$root"
sync --file-system "$environment"
touch "$environment/complete"
exec "$environment/bin/wayside" install box --environment "$environment" "$@"
