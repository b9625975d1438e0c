# Built from the repository's root: docker build --file deploy/Dockerfile .
FROM python:3.11.14-slim-bookworm AS base

FROM base AS build
# For any dependency that has no wheel for this processor.
RUN apt-get update && apt-get install --yes --no-install-recommends build-essential
COPY . /src
RUN python -m venv /opt/mortmon \
    && /opt/mortmon/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM base
# A new volume takes its owner from this folder.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/mortmon mortmon \
    && install --directory --owner mortmon --group mortmon --mode 700 /var/lib/mortmon
COPY --from=build /opt/mortmon /opt/mortmon
# numba must be able to write its compiled kernels, and the installed package is read-only.
ENV PATH=/opt/mortmon/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/mortmon/numba \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/mortmon
VOLUME /var/lib/mortmon
EXPOSE 8080
CMD ["mortmon", "--help"]
