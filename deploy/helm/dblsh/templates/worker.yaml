{{ include "dblsh.servers" (list . "worker" .Values.workers) }}
