FROM python:3.11.13-slim-bookworm
COPY constraints.txt {{wheel}} /tmp/
RUN pip install --no-cache-dir --only-binary=:all: --constraint /tmp/constraints.txt "/tmp/{{wheel}}[all]"
ENV HOME=/tmp
ENTRYPOINT ["wayside"]
