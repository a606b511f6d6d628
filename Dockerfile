# Any image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.12-slim

FROM ${BASE} AS source
COPY . /source
RUN mkdir -p /source/wheels && python3 -c "import tomllib; \
project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
print(*sorted(project['dependencies']), sep='\n')" > /requirements.txt

# A stage of its own, so that a change of the code installs no dependency again.
FROM ${BASE} AS dependencies
COPY --from=source /requirements.txt /requirements.txt
COPY --from=source /source/wheels /wheels
# With wheels in ./wheels the build needs no network.
RUN if [ -n "$(ls /wheels)" ]; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' > /etc/pip.conf; fi \
    && python3 -m venv /opt/proxring \
    && /opt/proxring/bin/pip install --quiet --no-cache-dir -r /requirements.txt

# The examples' folders are left out: a party's container holds no other party's data.
FROM dependencies AS package
COPY --from=source /source /source
RUN /opt/proxring/bin/pip install --quiet --no-deps --prefix /package /source \
    && find /package -path '*/scenarios/examples/*' -type d ! -name __pycache__ \
        -prune -exec rm -r {} +

FROM ${BASE}
COPY --from=dependencies /opt/proxring /opt/proxring
COPY --from=package /package /opt/proxring
ENV PATH=/opt/proxring/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["proxring"]
CMD ["--help"]
