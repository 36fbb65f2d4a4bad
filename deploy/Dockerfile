# From the repository's root: docker build --file deploy/Dockerfile --tag earshare .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY analytics analytics
COPY collectors collectors
COPY earshare earshare
COPY ingest ingest
COPY policies policies
COPY repository repository
RUN python3 -m venv /opt/earshare
RUN /opt/earshare/bin/pip install --quiet --constraint constraints.txt '.[production]'

FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libseccomp2 \
    && rm -r /var/lib/apt/lists \
    && useradd --uid 10001 --no-create-home earshare \
    && install --directory --owner earshare --mode 700 /var/lib/earshare /var/lib/earshare-store /var/lib/earshare-register
COPY --from=build /opt/earshare /opt/earshare
ENV PATH=/opt/earshare/bin:$PATH EARSHARE_MODE=production EARSHARE_DATA_DIR=/var/lib/earshare
USER 10001
ENTRYPOINT ["earshare"]
CMD ["web", "--bind", "0.0.0.0:8000"]
