apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "dblsh.metadata" (list . "-collection" "job") | nindent 2 }}
data:
  COLLECTION: {{ quote .Values.collection.name }}
  METRIC: {{ quote .Values.collection.metric }}
  SHARDS: {{ quote .Values.collection.shards }}
  REPLICAS: {{ quote .Values.collection.replicas }}
  BACKUPS: {{ quote .Values.jobs.backup.destination }}
