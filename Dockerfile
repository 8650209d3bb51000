ARG BASE=python:3.11-slim-bookworm
FROM ${BASE}

COPY requirements.lock /opt/source/
RUN python3 -m venv /opt/eegfmri \
    && /opt/eegfmri/bin/pip install --no-cache-dir --no-deps -r /opt/source/requirements.lock

COPY pyproject.toml README.md LICENSE /opt/source/
COPY eegfmri_app /opt/source/eegfmri_app
COPY container/finish.sh /opt/source/
# Templates and atlases to bake in, as eegfmri-fetch names them; for example FETCH=all.
ARG FETCH=""
RUN sh /opt/source/finish.sh ${FETCH} && useradd --create-home --uid 1000 eegfmri

ENV TEMPLATEFLOW_HOME=/opt/resources/templateflow NILEARN_DATA=/opt/resources/nilearn
USER 1000
WORKDIR /home/eegfmri
ENTRYPOINT ["eegfmri-app"]
