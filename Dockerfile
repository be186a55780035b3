FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY evi_service/__init__.py evi_service/__main__.py evi_service/py.typed evi_service/
COPY app app
COPY worker worker
COPY engine engine
RUN pip install --no-cache-dir -c constraints.txt . && useradd --create-home --uid 10001 evi

USER evi
WORKDIR /home/evi
EXPOSE 8000
CMD ["evi", "--help"]
