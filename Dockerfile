FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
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
ENV PATH=/opt/mtdoa/bin:$PATH \
    NUMBA_CACHE_DIR=/home/mtdoa/numba \
    MTDOA_DATA_DIR=/data \
    MTDOA_ZMQ=tcp://0.0.0.0:5555 \
    MTDOA_HTTP=0.0.0.0:8000
EXPOSE 5555 8000
VOLUME /data

HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:%s/health' % os.environ['MTDOA_HTTP'].rpartition(':')[2], timeout=4)"]
ENTRYPOINT ["mtdoa"]
CMD ["serve"]
