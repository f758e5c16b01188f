//! What the program offers to containers: both kinds of IP, a health check, exit codes, and `copy`.

use std::net::TcpListener;

use dblsh_node::ReservedPort;

use crate::background::Background;
use crate::jobs::served;
use crate::workspace::Workspace;

#[test]
fn one_port_serves_ipv4_and_ipv6_and_ready_waits_for_it() {
    let (workspace, reserved) = (Workspace::new(), ReservedPort::new().unwrap());
    let (_, port) = reserved.address().split_once(':').unwrap();
    workspace.refused(&format!("ready --url 127.0.0.1:{port} --retry-for 0"), 1, &["cannot reach"]);
    let _server = Background::start(
        &workspace,
        &format!("serve --data data --listen [::]:{port} --api-key k"),
    );
    workspace.run(&format!("ready --url 127.0.0.1:{port}"));
    if TcpListener::bind("[::1]:0").is_ok() {
        workspace.run(&format!("create c --dim 2 --url [::1]:{port} --api-key k"));
    }
}

#[tokio::test]
async fn only_a_failure_that_no_retry_mends_gets_the_permanent_exit_code() {
    let (mut server, mut workspace) = served().await;
    workspace.save_floats("rows.npy", 2, &[0.0, 1.0]);
    std::fs::create_dir(workspace.path("empty")).unwrap();
    workspace.refused("import c missing", 1, &["missing"]);
    workspace.variables.push(("DBLSH_PERMANENT_EXIT_CODE", "9".to_owned()));
    for line in
        ["import c missing", "import c empty", "search c rows.npy", "restore c empty --latest"]
    {
        workspace.refused(line, 9, &["error"]);
    }
    server.kill();
    workspace.refused("search c rows.npy --retry-for 0", 1, &["cannot reach"]);
}

#[test]
fn copy_carries_a_file_through_pipes() {
    let workspace = Workspace::new();
    std::fs::write(workspace.path("a.csv"), "1,2\n").unwrap();
    let input = std::fs::File::open(workspace.path("a.csv")).unwrap();
    assert!(workspace.command("copy - new/b.csv").stdin(input).status().unwrap().success());
    assert_eq!(workspace.run("copy new/b.csv -"), "1,2\n");
    workspace.refused("copy missing c.csv", 1, &["missing"]);
    workspace.refused("copy new c.csv", 1, &["cannot copy new to c.csv"]);
}
