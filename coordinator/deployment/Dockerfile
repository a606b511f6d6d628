# Any image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.12-slim

FROM ${BASE} AS source
# Optional extras of proxring, such as "models privacy". `deploy` writes an extra named "parts",
# which is always installed.
ARG EXTRAS=""
COPY . /source
RUN mkdir -p /source/wheels && python3 -c "import tomllib; \
project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
optional = project['optional-dependencies']; \
extras = sum((optional[name] for name in '${EXTRAS}'.split()), optional.get('parts', [])); \
print(*sorted(project['dependencies']), sep='\n', file=open('/requirements.txt', 'w')); \
print(*sorted(set(extras)), sep='\n')" > /extras.txt

FROM ${BASE} AS environment
ENV PATH=/opt/proxring/bin:$PATH PYTHONUNBUFFERED=1
ENTRYPOINT ["proxring"]
COPY --from=source /source/wheels /wheels
# With wheels in ./wheels the build needs no network. A new volume takes its owner from /party.
RUN if [ -n "$(ls /wheels)" ]; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' > /etc/pip.conf; fi \
    && python3 -m venv /opt/proxring \
    && mkdir -m 700 /party && chown 10001:10001 /party

# The examples' folders are left out: a party's container holds no other party's data.
FROM environment AS package
COPY --from=source /source /source
RUN pip install --quiet --no-deps --prefix /package /source \
    && find /package -path '*/scenarios/examples/*' -type d ! -name __pycache__ \
        -prune -exec rm -r {} +

# In this order, so that other code or other extras install no dependency again.
FROM environment
COPY --from=source /requirements.txt /requirements.txt
RUN pip install --quiet --no-cache-dir -r /requirements.txt
COPY --from=source /extras.txt /extras.txt
RUN if grep -q . /extras.txt; then pip install --quiet --no-cache-dir -r /extras.txt; fi
USER 10001:10001
COPY --from=package /package /opt/proxring
