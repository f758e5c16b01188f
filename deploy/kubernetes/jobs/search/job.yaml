apiVersion: batch/v1
kind: Job
metadata:
  name: dblsh
spec:
  # The N of --part has to equal the completions.
  completions: 4
  parallelism: 4
  template:
    spec:
      containers:
        - name: dblsh
          args:
            - search
            - $(COLLECTION)
            - /files/queries
            - --part=$(PART)/4
            - --resume
            - -k=10
            - --recall=0.95
            - --output=/files/neighbours-$(PART).parquet
          env:
            - name: DBLSH_API_KEY
              valueFrom: {secretKeyRef: {name: dblsh-keys, key: read-key}}
