FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY mtdoa mtdoa
COPY dsp dsp
COPY service service
COPY clients clients
RUN python -m venv /opt/mtdoa && /opt/mtdoa/bin/pip install --no-cache-dir '.[hdf5]'

FROM python:3.11-slim
COPY --from=build /opt/mtdoa /opt/mtdoa
RUN useradd --uid 10001 --create-home mtdoa && install -d -o 10001 -g mtdoa /data
USER 10001
WORKDIR /home/mtdoa

# Kernels are compiled for the CPU that runs them, so the cache fills at the first start, not here.
# Inside the container the service listens everywhere; `docker run -p` decides who can reach it.
# These are only defaults, so that a settings file, a variable or a flag replaces them.
ENV PATH=/opt/mtdoa/bin:$PATH \
    NUMBA_CACHE_DIR=/home/mtdoa/numba \
    MTDOA_DEFAULT_DATA_DIR=/data \
    MTDOA_DEFAULT_ZMQ=tcp://0.0.0.0:5555 \
    MTDOA_DEFAULT_HTTP=0.0.0.0:8000 \
    MTDOA_URL_FILE=/dev/shm/mtdoa.url
EXPOSE 5555 8000
VOLUME /data

# The service writes its address to that file, so the check follows it. /dev/shm is writable for any user.
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(open(os.environ['MTDOA_URL_FILE']).read() + '/health', timeout=4)"]
ENTRYPOINT ["mtdoa"]
CMD ["serve"]
