//! What fedav adds to a login, and what sessions cost.

use std::time::Duration;

use futures::{StreamExt, stream};

use crate::figures::Samples;
use crate::support::{Node, Sending, rig};
use crate::tools::timed;

const LOGINS: usize = 21;
const SESSIONS: usize = 10_000;
const WAYS: [(&str, &str); 4] =
    [("alpha", "ECP"), ("beta", "form, encrypted"), ("gamma", "Basic"), ("delta", "form")];

pub async fn measure() {
    println!(
        "\n| Cold login | In all, ms | At the IdP, ms | Added by fedav, ms | Added to a node's first, ms |\n| --- | --- | --- | --- | --- |"
    );
    for (idp, way) in WAYS {
        let node = Node::start("").await;
        let client = node.anonymous();
        let mut times = Vec::new();
        for number in 0..=LOGINS {
            let logged = idp_log().len();
            let seconds = timed(log_in(&client, idp, number)).await.1;
            tokio::time::sleep(Duration::from_millis(50)).await;
            let at_idp: f64 = idp_log()[logged..]
                .lines()
                .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
                .sum();
            times.push([seconds, at_idp, seconds - at_idp].map(|seconds| seconds * 1000.0));
        }
        let [all, at_idp, added] =
            [0, 1, 2].map(|column| Samples(times[1..].iter().map(|row| row[column]).collect()));
        println!("| {idp} ({way}) | {all} | {at_idp} | {added} | {:.1} |", times[0][2]);
    }
}

pub async fn measure_sessions() {
    let node = Node::start("sessions.attempts_per_name = 1000").await;
    let client = node.anonymous();
    stream::iter(0..SESSIONS).for_each_concurrent(4, |number| log_in(&client, "alpha", number)).await;
    let (sessions, memory) = (node.metric("fedav_sessions").await, node.memory_kib("VmRSS") / 1024);
    println!("\nWith {sessions} live sessions, fedav holds {memory} MiB.");
}

/// Each sub-domain is a new Basic name, so it takes a new DNS lookup, login and session.
async fn log_in(client: &crate::support::Client, idp: &str, number: usize) {
    let (name, password) = (format!("alice@n{number}.{idp}.example"), format!("alice-{idp}"));
    client.request("GET", "/.fedav/whoami").basic_auth(name, Some(password)).reply().await.expect(200);
}

/// Each line ends with the seconds that the IdP's web server spent on a request.
fn idp_log() -> String {
    std::fs::read_to_string(rig::folder().join("idp/log/access.log")).unwrap()
}
