apiVersion: v2
name: dblsh
description: Nearest-neighbour search at the recall that you name
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
