# From the top of a clone: docker build -f cluster/Dockerfile -t REGISTRY/phasedask .
FROM python:3.11-slim
COPY pyproject.toml README.md /source/
COPY phasedask /source/phasedask
# Add the package for your storage, such as s3fs or gcsfs.
RUN pip install --no-cache-dir /source && useradd --create-home worker
USER worker
WORKDIR /home/worker
ENV NUMBA_CACHE_DIR=/home/worker/kernels
# Workers with the same kind of CPU as the machine that builds this then start with no compiling.
RUN phasedask compile
