apiVersion: batch/v1
kind: Job
metadata:
  name: dblsh
spec:
  # The N of --slice has to equal the completions.
  completions: 4
  parallelism: 4
  template:
    spec:
      containers:
        - name: dblsh
          args:
            - import
            - $(COLLECTION)
            - /files/base
            - --slice=$(PART)/4
            - --resume
            - --metric=$(METRIC)
            - --shards=$(SHARDS)
            - --replicas=$(REPLICAS)
          env:
            # Where a pod's successor finds how far it had come.
            - {name: XDG_STATE_HOME, value: /files/.state}
            - name: DBLSH_API_KEY
              valueFrom: {secretKeyRef: {name: dblsh-keys, key: api-key}}
