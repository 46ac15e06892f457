apiVersion: v2
name: baton
description: Call transfer and call control for SIP phones, on an existing NATS and Temporal
type: application
# `make dist` sets both to the release's.
version: 0.0.0
appVersion: latest
# The images have no shell, so the pause before a stop is the kubelet's own sleep action.
kubeVersion: ">=1.30.0-0"
