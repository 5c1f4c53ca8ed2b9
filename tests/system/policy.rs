//! The policy server, and that all three doors agree.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::*;

const ANN: &str = "ann@home.example";
const BY_POLICY: &str = "smtpd_milters =\nnon_smtpd_milters =\nsmtpd_recipient_restrictions = check_policy_service {policy}\n\
                         smtpd_end_of_data_restrictions = check_policy_service {policy}";

#[test]
fn the_same_traffic_gets_the_same_verdicts_through_every_door() {
    let traffic = |daemon: &Daemon, port| {
        let login = |name| Smtp::connect(port).xclient(&format!("ADDR=203.0.113.7 LOGIN={name}"));
        let odd = [
            "o'brien@customer.example",
            "\"john smith\"@customer.example",
            "A+b@Customer.Example.",
            "x@nx.example",
            "y@mailinator.com",
        ];
        let mut replies = login("bob@home.example").send("bob@home.example", &odd).recipients;
        login(ANN).send(ANN, &stale_list(ANN));
        daemon.await_counts(ANN, [20, 10, 0]);
        replies.extend(login(ANN).send(ANN, &["new@customer.example"]).recipients);
        replies.extend(login("bob@home.example").send("bob@home.example", &stale_list(ANN)[..2]).recipients);
        assert_eq!(daemon.counts("bob@home.example"), [4, 0, 0]);
        let reason = |reply: &String| {
            reply
                .split(['[', ']'])
                .nth(1)
                .map_or(reply[..3].into(), |reason| format!("{} {reason}", &reply[..3]))
        };
        replies.iter().map(reason).collect::<Vec<_>>()
    };
    let expected =
        ["250", "250", "250", "550 invalid_tld", "550 disposable", "451 hard_score", "550 suppressed", "250"];
    for site in [Site::new(""), Site::with("", BY_POLICY, "")] {
        assert_eq!(traffic(&site.daemon, site.postfix.port), expected);
    }
    let remote = Remote::start();
    let daemon = Daemon::start(&format!("proxy.upstream = '127.0.0.1:{}'", remote.port));
    assert_eq!(traffic(&daemon, daemon.proxy), expected);
}

#[test]
fn hold_goes_to_the_real_hold_queue_and_we_never_grant_relaying() {
    let site = Site::with("recipient.profile = 'outreach'\nreview.helper_command = {helper}", BY_POLICY, "");
    let sent = site.login(ANN).send(ANN, &["maria@customer.example"]);
    assert_eq!(site.daemon.json("review list")[0]["id"], sent.queue_id());
    assert_eq!(site.postfix.ids_in("hold"), [sent.queue_id()]);
    let mut stranger = Smtp::connect(site.postfix.port).xclient("ADDR=198.51.100.9");
    assert!(stranger.send("eve@outside.example", &["maria@gmail.com"]).last.contains("Relay access denied"));
}

#[test]
fn a_message_may_span_connections_and_rubbish_closes_only_its_own() {
    let sockets = scratch();
    let socket = sockets.path().join("policy.sock");
    let daemon = Daemon::start(&format!("policy.listen = 'unix:{}'", socket.display()));
    for (state, recipient) in [("RCPT", "a@x.example"), ("RCPT", "b@x.example"), ("END-OF-MESSAGE", "")] {
        let mut stream = std::os::unix::net::UnixStream::connect(&socket).unwrap();
        write!(stream, "request=smtpd_access_policy\nprotocol_state={state}\ninstance=1.2\nsasl_username={ANN}\nrecipient={recipient}\n\n").unwrap();
        let mut answer = [0; 14];
        stream.read_exact(&mut answer).unwrap();
        assert_eq!(&answer, b"action=DUNNO\n\n");
    }
    assert_eq!(daemon.counts(ANN), [2, 0, 0]);

    let daemon = Daemon::start("");
    for rubbish in ["GET / HTTP/1.1\r\n\r\n".to_owned(), "x".repeat(100_000)] {
        let mut stream = TcpStream::connect(("127.0.0.1", daemon.policy)).unwrap();
        let _ = stream.write_all(rubbish.as_bytes());
        assert!(!matches!(stream.read(&mut [0]), Ok(1)));
    }
    daemon.await_log("a request is over");
}
