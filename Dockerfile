# The image of one bus. It holds code only: the bus's folder is mounted at /bus.
#
# With no image registry, run .ci/base-image first. With no package index, put wheels in ./wheels.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS libraries
ENV PYTHONPATH=/app PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 \
    PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
ENTRYPOINT ["peeropf-bus"]
CMD ["serve", "/bus"]
# The brackets make the folder optional.
COPY launcher/containers/requirements wheel[s] /build/
# The root is read-only later. Importing compiles what a bus needs at each start, and no more.
RUN if ls /build/*.whl >/dev/null 2>&1; then \
        printf '[install]\nno-index = true\nfind-links = /build\n' >/etc/pip.conf; fi \
    && python -m pip install --quiet --no-compile -r /build/bus.txt \
    && python -c 'import asyncio, filelock, grpc.aio, numpy, tomlkit, typer' \
    && printf '#!/usr/bin/env python\nfrom bus_node.service.cli import main\nmain()\n' \
        >/usr/local/bin/peeropf-bus \
    && chmod 755 /usr/local/bin/peeropf-bus \
    && install -d -o 10001 -g 10001 -m 700 /bus

FROM libraries AS bus
# `ecos` adds CVXPY, for `--solver ecos` and `--solver clarabel`. `ipopt` is for exact areas.
ARG SOLVER=daqp
RUN case "$SOLVER" in \
        ecos) modules=cvxpy ;; ipopt) modules='casadi, scipy.sparse.csgraph' ;; *) exit 0 ;; esac \
    && python -m pip install --quiet --no-compile -r "/build/$SOLVER.txt" \
    && python -c "import $modules"
COPY bus_node /app/bus_node
# Modules that were compiled for another C library do not load, and the source then serves.
RUN { python -c 'import bus_node.agent.area' 2>/dev/null || find /app -name '*.so' -delete; } \
    && python -m compileall -q /app && chmod -R a+rX /app \
    && python -c 'import bus_node.service.cli, bus_node.service.serve'
USER 10001:10001

# The launcher of docker-compose.yml, which is given the case at run time.
FROM libraries AS demo
RUN python -m pip install --quiet --no-compile -r /build/demo.txt
COPY --from=bus /app /app
COPY launcher /app/launcher
RUN chmod -R a+rX /app
USER 10001:10001

# The same with the live page, for docker-compose.live.yml.
FROM demo AS live
USER root
ENV MPLCONFIGDIR=/tmp
RUN python -m pip install --quiet --no-compile -r /build/live.txt
USER 10001:10001

# The last stage is what `docker build` makes by default.
FROM bus
