FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/doseward \
    && /opt/doseward/bin/pip install --no-cache-dir -c constraints.txt ".[dask]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home doseward \
    && install -d -o doseward -g doseward /data
COPY --from=build /opt/doseward /opt/doseward
# Matplotlib's font cache is not in the home folder, which a read-only root or another user id could not write.
ENV PATH=/opt/doseward/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
USER 10001
# With no DOSEWARD_DATABASE_URL, the SQLite file is kept here.
WORKDIR /data
VOLUME /data
EXPOSE 8000
# Not urllib, which would send this to any proxy that Docker hands to its containers.
HEALTHCHECK --interval=15s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["doseward"]
CMD ["serve", "--host", "0.0.0.0"]
