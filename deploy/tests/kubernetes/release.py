"""One installation of dblsh on the cluster, driven as the manual says."""

import base64
import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from deployment import DEPLOY, PORT, run, wait_until

import dblsh

NAMESPACE, TIMEOUT = "dblsh", "--timeout=170s"
BINARY = os.environ.get("DBLSH_BINARY", "dblsh")


def kubectl(*arguments: str | Path) -> str:
    return run("kubectl", "-n", NAMESPACE, *arguments)


def read(*what: str) -> dict:
    return json.loads(kubectl("get", *what, "-o", "json"))


def cluster(*arguments: str) -> None:
    run(Path(__file__).with_name("cluster"), *arguments)


def is_ready(pod: dict) -> bool:
    conditions = {it["type"]: it["status"] for it in pod["status"].get("conditions", [])}
    return conditions.get("Ready") == "True" and "deletionTimestamp" not in pod["metadata"]


@contextmanager
def timed(what: str) -> Iterator[None]:
    start = time.monotonic()
    yield
    print(f"\n{time.monotonic() - start:6.1f} s  {what}", end="", flush=True)


class Release:
    def __init__(self, name: str, scratch: Path) -> None:
        self.name, self.ca = name, scratch / f"{name}-ca.crt"
        self.host = f"{name}.{NAMESPACE}.svc"

    def helm(self, verb: str, *values: str) -> None:
        settings = [f"--set={it}" for it in values] + ["--reuse-values"] * (verb == "upgrade")
        run("helm", verb, self.name, DEPLOY / "helm/dblsh", "-n", NAMESPACE, "--wait", *settings)

    def secret(self, name: str) -> dict[str, str]:
        data = read("secret", f"{self.name}-{name}")["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()}

    def connect(self) -> None:
        """Learns the client Service's address, the key and the authority."""
        address, hosts = (
            read("service", self.name)["spec"]["clusterIP"],
            Path(os.environ["DBLSH_HOSTS"]),
        )
        others = [it for it in hosts.read_text().splitlines() if self.host not in it.split()]
        hosts.write_text("\n".join([*others, f"{address} {self.host}", ""]))
        self.key = self.secret("keys")["api-key"]
        self.ca.write_text(self.secret("tls")["ca.crt"])
        self.await_well()

    def client(self, key: str | None = None, **options) -> dblsh.Client:
        return dblsh.Client(
            f"{self.host}:{PORT}", api_key=key or self.key, tls_ca=self.ca, **options
        )

    def command(self, *arguments: str) -> str:
        cluster = ["--url", f"{self.host}:{PORT}", "--tls-ca", self.ca, "--api-key", self.key]
        return run(BINARY, *arguments, *cluster)

    def pods(self) -> list[dict]:
        names = (f"{self.name}-coordinator-", f"{self.name}-worker-")
        return [it for it in read("pods")["items"] if it["metadata"]["name"].startswith(names)]

    def await_ready(self) -> None:
        def are_ready() -> bool:
            sets = read("statefulset", f"{self.name}-coordinator", f"{self.name}-worker")["items"]
            pods = self.pods()
            return len(pods) == sum(it["spec"]["replicas"] for it in sets) and all(
                map(is_ready, pods)
            )

        wait_until("all pods are ready", are_ready)

    def problems(self) -> list[str]:
        """Without the warning of replicas that share a node, as they do after a drain."""
        try:
            with self.client(retry_for=0, timeout=5) as client:
                return [
                    it
                    for it in client.status().problems
                    if "of their replicas" not in it and "of its replicas on" not in it
                ]
        except (dblsh.UnavailableError, dblsh.DeadlineExceededError) as error:
            return [str(error)]

    def await_well(self) -> None:
        self.await_ready()
        wait_until("all is well", lambda: not self.problems())

    def roll(self, role: str) -> None:
        kubectl("rollout", "restart", f"statefulset/{self.name}-{role}")
        kubectl("rollout", "status", f"statefulset/{self.name}-{role}", TIMEOUT)

    def lose_claim(self, pod: str) -> None:
        kubectl("delete", "pvc", f"data-{self.name}-{pod}", "--wait=false")
        kubectl("delete", "pod", f"{self.name}-{pod}")

    def node_of(self, pod: str) -> str:
        return read("pod", f"{self.name}-{pod}")["spec"]["nodeName"]

    def drain(self, node: str) -> None:
        kubectl("drain", node, "--delete-emptydir-data", TIMEOUT)
        kubectl("uncordon", node)

    def start_job(self, kind: str, name: str) -> None:
        kubectl("create", "job", name, f"--from=cronjob/{self.name}-{kind}")

    def put_file(self, path: str, content: bytes) -> None:
        self._copy("-", path, content)

    def get_file(self, path: str) -> bytes:
        return self._copy(path, "-", b"")

    def _copy(self, source: str, target: str, content: bytes) -> bytes:
        command = ["kubectl", "-n", NAMESPACE, "exec", "-i", f"deploy/{self.name}-files", "--"]
        command += ["dblsh", "copy", source, target]
        return subprocess.run(command, input=content, stdout=subprocess.PIPE, check=True).stdout


def outcome(job: str) -> str:
    """Waits for a Job to end. Returns "Complete", or why it has failed."""

    def ends() -> list[dict]:
        conditions = read("job", job)["status"].get("conditions", [])
        return [it for it in conditions if it["type"] in ("Complete", "Failed")]

    wait_until(f"{job} has ended", ends)
    (end,) = ends()
    return "Complete" if end["type"] == "Complete" else end["reason"]
