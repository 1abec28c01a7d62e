"""Giving a box its own key and certificate, and writing them into its config."""

import hashlib
from pathlib import Path

import tomlkit
from cryptography import x509

from wayside import InputError
from wayside.protocol import identity, identity_client
from wayside.protocol.broker import _check_proxy
from wayside_agent.config import load_config
from wayside_deploy.files import editing, give_to, put


def enrol(config_file: Path, url: str, token: identity.Token, proxy: str | None = None) -> x509.Certificate:
    """The key is always new, so a cloned card gets one of its own. Only its public half is sent."""
    config = load_config(config_file)
    state_dir, way = config.state_dir, _check_proxy(proxy) if proxy else config.broker.proxy
    folder = state_dir / "identity"
    if folder.is_symlink():
        raise InputError(f"{folder} is a link, which Wayside did not make. Remove it.")
    state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    give_to(state_dir.stat(), folder)
    # The token is good once, so find out first that the config can be written.
    with editing(config_file):
        pass
    authority = identity_client.fetch_authority(url, token, way)
    # The key waits on disk, so that the same token serves again if the answer is lost. It waits for that token only.
    waiting = folder / f"waiting-{hashlib.sha256(token.secret.encode()).hexdigest()[:8]}.key"
    if not waiting.exists():
        put(waiting, identity.key_pem(identity.new_key()), 0o600)
    key = identity.read_key(waiting)
    issued = identity_client.enrol(url, authority, token, key, way)
    certificate = identity.parse_certificate(issued.certificate.encode(), url)
    files = {
        "ca_file": (folder / "authority.crt", identity.certificate_pem(authority)),
        "cert_file": (folder / "box.crt", identity.certificate_pem(certificate)),
        "key_file": (folder / "box.key", identity.key_pem(key)),
    }
    for path, content in files.values():
        put(path, content, 0o600)
        give_to(state_dir.stat(), path)
    with editing(config_file) as document:
        document["box"], document["renewal_url"] = identity.name_of(certificate), url
        broker = document.setdefault("broker", tomlkit.table())
        for stale in ("username", "password", "allow_plaintext"):
            broker.pop(stale, None)
        broker.update({"proxy": proxy} if proxy else {})
        broker.update({"url": issued.broker_url} | {name: str(path) for name, (path, _) in files.items()})
    for path in folder.glob("waiting-*.key"):
        path.unlink()
    return certificate
