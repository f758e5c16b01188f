"""Runs rendered pods as local processes, with their own arguments, environment and host names.

Two things are rewritten: a path under a volume's mount becomes one in a scratch folder, and 0.0.0.0
becomes the pod's loopback address. A mount namespace gives each process the Services' names.
"""

import base64
import random
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from deployment import PATIENCE_SECONDS, get
from manifests import Object, named, of_kind, pod_template, selects

WITH_OWN_NAMES = """
mount --bind "$1/hosts" /etc/hosts && mount --bind "$1/nsswitch.conf" /etc/nsswitch.conf &&
shift && exec "$@"
"""


@dataclass
class Pod:
    name: str
    address: str
    host: str
    container: Object
    process: subprocess.Popen[bytes]
    log: Path

    def assert_succeeds(self) -> None:
        assert self.process.wait(PATIENCE_SECONDS) == 0, self.log.read_text()


class LocalPods:
    def __init__(self, objects: list[Object], binary: Path, folder: Path) -> None:
        self.objects, self.binary, self.folder = objects, binary, folder
        self.pods: list[Pod] = []
        self._network = f"127.{random.randrange(1, 255)}.{random.randrange(255)}"
        self._addresses: dict[str, str] = {}
        self.ca = folder / "ca.crt"
        self.ca.write_text(self.secret("dblsh-tls")["ca.crt"])
        (folder / "hosts").write_text("".join(self._hosts()))
        (folder / "nsswitch.conf").write_text("hosts: files\n")

    def secret(self, name: str) -> dict[str, str]:
        data = named(self.objects, "Secret", name)["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()}

    def claim(self, name: str) -> Path:
        path = self.folder / "claims" / name
        path.mkdir(parents=True, exist_ok=True)
        return path

    def start(self, workload: Object, index: int) -> Pod:
        """Starts the pod with this ordinal or completion index."""
        name, template = f"{workload['metadata']['name']}-{index}", pod_template(workload)
        namespace = workload["metadata"]["namespace"]
        (container,) = template["spec"]["containers"]
        assert "command" not in container, "the image's entry point is assumed"
        fields = {
            "metadata.name": name,
            "metadata.namespace": namespace,
            "metadata.annotations['batch.kubernetes.io/job-completion-index']": str(index),
            "metadata.labels['topology.kubernetes.io/zone']": f"zone-{index % 3}",
            "spec.nodeName": f"node-{index}",
        }
        variables = self._variables(container, fields)
        mounts = {
            mount["mountPath"]: self._volume(workload, name, mount["name"])
            for mount in container["volumeMounts"]
        }

        def localise(text: str) -> str:
            text = text.replace("0.0.0.0", self._address(name))
            # An absolute path outside every mount fails here, as it would on a read-only root.
            return re.sub(r"(^|=)(/[^/]+)", lambda it: f"{it[1]}{mounts[it[2]]}", text)

        arguments = [localise(expand(it, variables)) for it in container["args"]]
        settings = {
            key: localise(value)
            for key, value in variables.items()
            if key.startswith(("DBLSH_", "XDG_"))
        }
        log = self.folder / f"{name}.log"
        with log.open("ab") as output:
            process = subprocess.Popen(
                ["unshare", "--map-root-user", "--mount", "sh", "-c", WITH_OWN_NAMES, "sh"]
                + [str(self.folder), str(self.binary), *arguments],
                env={"PATH": "/usr/bin:/bin"} | settings,
                cwd=self.folder,
                stdout=output,
                stderr=output,
            )
        host = f"{name}.{workload['spec'].get('serviceName')}.{namespace}.svc"
        self.pods.append(Pod(name, self._address(name), host, container, process, log))
        return self.pods[-1]

    def passes(self, pod: Pod, probe: str) -> bool:
        assert pod.process.poll() is None, pod.log.read_text()
        request = pod.container[probe]["httpGet"]
        assert request["scheme"] == "HTTPS"
        port = {it["name"]: it["containerPort"] for it in pod.container["ports"]}[request["port"]]
        return get(pod.address, request["path"], name=pod.host, ca=self.ca, port=port)[0] == 200

    def close(self) -> None:
        for pod in self.pods:
            pod.process.kill()
            pod.process.wait()

    def _address(self, pod: str) -> str:
        return self._addresses.setdefault(pod, f"{self._network}.{len(self._addresses) + 1}")

    def _hosts(self) -> list[str]:
        lines = []
        for service in of_kind(self.objects, "Service"):
            name, spec = service["metadata"]["name"], service["spec"]
            domain = f"{name}.{service['metadata']['namespace']}.svc"
            for servers in of_kind(self.objects, "StatefulSet"):
                if not selects({"matchLabels": spec["selector"]}, servers):
                    continue
                for ordinal in range(servers["spec"]["replicas"]):
                    pod = f"{servers['metadata']['name']}-{ordinal}"
                    if spec.get("clusterIP") != "None":
                        lines.append(f"{self._address(pod)} {name} {domain}\n")
                    elif (
                        servers["spec"]["serviceName"] == name and spec["publishNotReadyAddresses"]
                    ):
                        lines.append(f"{self._address(pod)} {pod}.{domain}\n")
        return lines

    def _variables(self, container: Object, fields: dict[str, str]) -> dict[str, str]:
        variables: dict[str, str] = {}
        for source in container.get("envFrom", []):
            if reference := source.get("configMapRef"):
                variables |= named(self.objects, "ConfigMap", reference["name"])["data"]
            elif not source["secretRef"].get("optional"):
                variables |= self.secret(source["secretRef"]["name"])
        for variable in container["env"]:
            if "value" in variable:
                value = expand(variable["value"], variables)
            elif reference := variable["valueFrom"].get("secretKeyRef"):
                value = self.secret(reference["name"])[reference["key"]]
            else:
                value = fields[variable["valueFrom"]["fieldRef"]["fieldPath"]]
            variables[variable["name"]] = value
        return variables

    def _volume(self, workload: Object, pod: str, name: str) -> Path:
        templates = workload["spec"].get("volumeClaimTemplates", [])
        if any(template["metadata"]["name"] == name for template in templates):
            return self.claim(f"{name}-{pod}")
        volume = {it["name"]: it for it in pod_template(workload)["spec"]["volumes"]}[name]
        if claim := volume.get("persistentVolumeClaim"):
            return self.claim(claim["claimName"])
        path = self.folder / "volumes" / pod / name
        path.mkdir(parents=True, exist_ok=True)
        if source := volume.get("secret"):
            secret = self.secret(source["secretName"])
            for item in source.get("items", [{"key": key, "path": key} for key in secret]):
                (path / item["path"]).write_text(secret[item["key"]])
        return path


def expand(text: str, variables: dict[str, str]) -> str:
    """Kubernetes would leave an unknown $(NAME) in place. Here it is an error."""
    return re.sub(r"\$\((\w+)\)", lambda it: variables[it[1]], text)
