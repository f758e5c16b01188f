//! A real S3 server on loopback: SeaweedFS, with one bucket and a key for each set of rights.

use std::path::Path;
use std::process::{Child, Command, Stdio};

use dblsh_node::ReservedPort;
use serde_json::json;

use crate::http::agent;
use crate::stories::eventually;
use crate::workspace::Workspace;

/// The secret of every key.
pub(crate) const SECRET: &str = "hush-of-the-key";

/// Each key's id, and its rights.
const KEYS: [(&str, &[&str]); 4] = [
    ("lister", &["Read", "Write", "List"]),
    ("no-list", &["Read", "Write"]),
    ("reader", &["Read"]),
    ("writer", &["Write"]),
];

const PORTS: [&str; 9] = [
    "s3.port",
    "s3.port.https",
    "filer.port",
    "master.port",
    "volume.port",
    "s3.port.grpc",
    "filer.port.grpc",
    "master.port.grpc",
    "volume.port.grpc",
];

pub(crate) struct Seaweed {
    process: Child,
    ports: [ReservedPort; PORTS.len()],
    folder: Workspace,
}

impl Seaweed {
    pub(crate) async fn start() -> Self {
        let (folder, ports) = (Workspace::new(), PORTS.map(|_| ReservedPort::new().unwrap()));
        let identities = KEYS.map(|(key, actions)| {
            let credentials = [json!({"accessKey": key, "secretKey": SECRET})];
            json!({"name": key, "credentials": credentials, "actions": actions})
        });
        let tls = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        for (name, text) in [
            ("keys.json", json!({"identities": identities}).to_string()),
            ("tls.pem", tls.cert.pem()),
            ("tls.key", tls.signing_key.serialize_pem()),
        ] {
            std::fs::write(folder.path(name), text).unwrap();
        }
        let flags = "server -s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -dir=. \
            -master.peers=none -master.volumeSizeLimitMB=256 -volume.max=32 -volume.minFreeSpace=0 \
            -filer.localSocket=filer.sock -s3.localSocket=s3.sock -s3.port.iceberg=0 \
            -s3.config=keys.json -s3.cert.file=tls.pem -s3.key.file=tls.key";
        let mut weed = Command::new("weed");
        weed.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        weed.arg("-logdir=.").args(flags.split_whitespace()).current_dir(folder.path(""));
        for (flag, port) in PORTS.iter().zip(&ports) {
            weed.arg(format!("-{flag}={}", port.address().rsplit_once(':').unwrap().1));
        }
        let log = std::fs::File::create(folder.path("log")).unwrap();
        let process = weed.stdout(Stdio::null()).stderr(log).spawn();
        let process = process.expect("weed, from conda-forge's seaweedfs, is on the PATH");
        let mut server = Self { process, ports, folder };
        server.make_bucket().await;
        server
    }

    /// A bucket is a folder of the filer, which asks for no key.
    async fn make_bucket(&mut self) {
        let file = self.filer_url("ready");
        eventually("the S3 server has a bucket that takes data", async || {
            let log = || std::fs::read_to_string(self.folder.path("log")).unwrap();
            assert!(self.process.try_wait().unwrap().is_none(), "weed stopped: {}", log());
            self.ports[..2].iter().all(|port| std::net::TcpStream::connect(port.address()).is_ok())
                && agent().put(&file).send(&[0; 4096]).is_ok_and(|it| it.status().is_success())
        })
        .await;
    }

    /// Stores a file in the bucket, through the filer.
    pub(crate) fn put(&self, key: &str, file: &Path) {
        let reply = agent().put(self.filer_url(key)).send(std::fs::read(file).unwrap()).unwrap();
        assert!(reply.status().is_success(), "{key}: {reply:?}");
    }

    pub(crate) fn get(&self, key: &str) -> Option<Vec<u8>> {
        let mut reply = agent().get(self.filer_url(key)).call().unwrap();
        let is_there = reply.status().is_success();
        is_there.then(|| reply.body_mut().with_config().limit(u64::MAX).read_to_vec().unwrap())
    }

    fn filer_url(&self, key: &str) -> String {
        format!("http://{}/buckets/bucket/{key}", self.ports[2].address())
    }

    pub(crate) fn address(&self) -> &str {
        self.ports[0].address()
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address())
    }

    pub(crate) fn tls_url(&self) -> String {
        format!("https://{}", self.ports[1].address())
    }

    pub(crate) fn certificate_file(&self) -> String {
        self.folder.path("tls.pem").display().to_string()
    }
}

impl Drop for Seaweed {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

/// A workspace whose commands call the cluster at `cluster`, and S3 at `endpoint` with `key`.
pub(crate) fn workspace_for(cluster: &str, endpoint: &str, key: &str) -> Workspace {
    let mut workspace = Workspace::new();
    let variables = [
        ("DBLSH_URL", cluster),
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_ALLOW_HTTP", "true"),
        // A test that takes the key away must not call the real metadata service.
        ("AWS_METADATA_ENDPOINT", endpoint),
        ("AWS_ACCESS_KEY_ID", key),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
    ];
    workspace.variables.extend(variables.map(|(name, value)| (name, value.to_owned())));
    workspace
}
