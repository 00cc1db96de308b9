FROM python:3.11-slim

# rasterio's wheel needs it.
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /source
COPY requirements/run.txt requirements/run.txt
RUN pip install --no-cache-dir --no-deps --require-hashes --requirement requirements/run.txt
COPY pyproject.toml README.md ./
COPY geoadjust_db geoadjust_db
COPY migrations migrations
COPY sql sql
RUN pip install --no-cache-dir --no-deps . && useradd --create-home geoadjust

USER geoadjust
WORKDIR /home/geoadjust
ENTRYPOINT ["geoadjust"]
CMD ["worker"]
