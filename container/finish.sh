#!/bin/sh
# Installs the package into an image's locked environment. Arguments go to eegfmri-fetch.
set -eu

/opt/eegfmri/bin/pip install --no-cache-dir --no-deps /opt/source

# Singularity brings in the host's PYTHONPATH, PYTHONHOME and ~/.local; -I shuts them out.
for command in eegfmri-app eegfmri-fetch; do
    printf '#!/bin/sh\nexec /opt/eegfmri/bin/python -I /opt/eegfmri/bin/%s "$@"\n' "$command" \
        >"/usr/local/bin/$command"
    chmod 755 "/usr/local/bin/$command"
done

export TEMPLATEFLOW_HOME=/opt/resources/templateflow NILEARN_DATA=/opt/resources/nilearn
mkdir -p "$TEMPLATEFLOW_HOME" "$NILEARN_DATA"
if [ $# -gt 0 ]; then
    eegfmri-fetch "$@"
fi
chmod -R a+rX /opt/resources /opt/eegfmri/lib/python3*/site-packages/eegfmri_app
rm -r /opt/source
