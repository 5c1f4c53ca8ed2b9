//! Labels, profiles and rules, as `check` and the milter show them.

use serde_json::json;

use crate::harness::*;

#[test]
fn dns_decides_only_on_clear_answers() {
    let daemon = Daemon::new("dns.timeout = '1s'");
    let zone: [(&str, &[&str]); 10] = [
        ("a-only.example", &["192.0.2.5"]),
        ("aaaa-only.example", &["2001:db8::5"]),
        ("null.example", &["MX .", "192.0.2.5"]),
        ("empty.example", &[]),
        ("dead.example", &["MX nx1.example", "MX nx2.example"]),
        ("half.example", &["MX nx1.example", "MX alias.example"]),
        ("unsure.example", &["MX nx1.example", "MX servfail.example"]),
        ("alias.example", &["CNAME target.example"]),
        ("ip.example", &["MX 192.0.2.5"]),
        ("google.example", &["MX aspmx.l.google.com"]),
    ];
    zone.iter().for_each(|(name, records)| daemon.dns.set(name, records));
    for (domain, labels) in [
        ("a-only.example", "mx_bad"),
        ("aaaa-only.example", "mx_bad"),
        ("ip.example", "mx_bad"),
        ("null.example", "undeliverable"),
        ("empty.example", "undeliverable"),
        ("dead.example", "undeliverable"),
        ("nx-domain.com", "undeliverable"),
        ("nx.example", "invalid_tld undeliverable"),
        ("half.example", "unknown_provider"),
        ("alias.example", "unknown_provider"),
        ("brand.newtld", "unknown_provider"),
        ("google.example", ""),
        ("unsure.example", "dns_failed"),
        ("servfail.example", "dns_failed"),
        ("refused.example", "dns_failed"),
        ("silent.example", "dns_failed"),
    ] {
        assert_eq!(daemon.labels(&format!("maria@{domain}")).join(" "), labels, "{domain}");
    }
    assert_eq!(daemon.labels("maria@brand.newtld --offline"), ["invalid_tld"]);
    assert_eq!(
        (daemon.run("check maria@servfail.example").code, daemon.run("check maria@null.example").code),
        (0, 1)
    );
}

#[test]
fn a_resolver_that_denies_the_whole_internet_is_not_believed() {
    let daemon = Daemon::start("");
    daemon.dns.treat_all_as(Some("nx"));
    let mut milter = Milter::connect(daemon.milter);
    assert_eq!(milter.send("ann@home.example", &["maria@customer.com"], "AAAAA1"), None);
    daemon.reconfigure("dns.on_failure = 'defer'\nprofiles.standard.points.dns_failed = -100");
    assert!(
        milter.send("ann@home.example", &["maria@customer.com"], "AAAAA2").unwrap().starts_with("451 4.4.3")
    );
}

#[test]
fn look_ups_of_one_domain_are_merged_and_cached() {
    let daemon = Daemon::start("");
    std::thread::scope(|scope| {
        for n in 0..16 {
            let port = daemon.milter;
            scope.spawn(move || {
                Milter::connect(port).send("ann@home.example", &[format!("p{n}@popular.example")], "AAAAA1")
            });
        }
    });
    assert_eq!((daemon.counts("ann@home.example")[0], daemon.dns.mx_queries("popular.example")), (16, 1));
}

#[test]
fn throwaways_and_parking_are_known_by_their_servers() {
    let daemon = Daemon::new("");
    daemon.dns.set("fresh-name.com", &["MX mail2.mailinator.com"]);
    daemon.dns.set("for-sale.com", &["NS ns1.sedoparking.com", "MX mx.hosting.example"]);
    assert!(daemon.labels("maria@fresh-name.com").contains(&"disposable".into()));
    assert!(daemon.labels("maria@shop.for-sale.com").contains(&"parked".into()));
}

#[test]
fn guesses_inform_in_standard_and_act_in_outreach() {
    let daemon = Daemon::start("recipient.assign = { 'sales.example' = 'outreach' }");
    daemon.dns.set("gmail.cm", &["NS ns1.bodis.com", "192.0.2.5"]);
    let verdict = |arguments: &str| {
        let result = daemon.json(&format!("check {arguments}")).remove(0);
        json!([result["health"], result["class"], result["action"]])
    };
    assert_eq!(verdict("xkqzvbwjfpd@gmail.cm"), json!([50, "yellow", "accept"]));
    assert_eq!(verdict("maria@customer.com --from ann@sales.example"), json!([75, "yellow", "hold"]));
    assert_eq!(verdict("Ventas@customer.com --profile outreach"), json!([15, "red", "reject"]));
    assert_eq!(verdict("abuse@gmail.com --profile outreach"), json!([90, "green", "accept"]));
    daemon.run("check a@b.com --profile outreech").fails_with("did you mean `outreach`?");
    let refusal =
        Milter::connect(daemon.milter).send("ann@sales.example", &["maria@gmial.com"], "AAAAA1").unwrap();
    assert!(refusal.contains("Did you mean maria@gmail.com?"), "{refusal}");
}

#[test]
fn an_operators_points_bands_and_allow_list_have_the_last_word() {
    let daemon = Daemon::new(
        "recipient.allow = ['nx-internal.corp', 'qa@mailinator.com']\nprofiles.standard.points = { role = -60, disposable = 0 }\n\
         [profiles.tight]\nextends = 'outreach'\ngreen_from = 95\non_yellow = 'defer'",
    );
    assert_eq!(daemon.labels("x@nx-internal.corp"), ["allowlisted"]);
    assert_eq!(daemon.labels("qa@mailinator.com --profile outreach"), ["allowlisted"]);
    assert_eq!(daemon.json("check info@customer.com")[0]["health"], 40);
    assert_eq!(daemon.json("check maria@mailinator.com")[0]["health"], 100);
    assert_eq!(daemon.json("check maria@gmail.com --profile tight")[0]["action"], "defer");
}

#[test]
fn history_gives_known_correspondent_and_moving_period() {
    let mut daemon = Daemon::start("");
    let spellings = [
        "maria.lopez@gmail.com",
        "m.arialopez@gmail.com",
        "marialo.pez@googlemail.com",
        "marialopez@gmail.com",
    ];
    Milter::connect(daemon.milter).send("ann@home.example", &spellings, "AAAAA1");
    daemon.log_line(
        "AAAAA1: to=<maria.lopez@gmail.com>, relay=mx[203.0.113.1]:25, dsn=2.0.0, status=sent (250 Ok)",
    );
    let expected = ["free", "moving_period", "known_correspondent"];
    wait_until("the delivery", || daemon.labels("maria.lopez@gmail.com --from ann@home.example") == expected);
    daemon.stop();
    assert_eq!(daemon.labels("maria.lopez@gmail.com --from ann@home.example"), expected);
    assert_eq!(daemon.labels("maria.lopez@gmail.com --from bob@home.example"), expected[..2]);
}

#[test]
fn a_rule_hits_only_when_all_its_conditions_do() {
    let daemon = Daemon::start(
        "[[profiles.standard.rules]]\nname = 'behind-cloudflare'\ngroup = 'infrastructure'\npoints = -70\nlabels = ['role']\n\
         values = { ns = '*.NS.cloudflare.com.', mx = 'smtp.google.com|*.googlemail.com', web = '192.0.2.0/28', sender_mx = 'mx.hosting.*' }",
    );
    daemon.dns.set(
        "target.com",
        &["NS ada.ns.cloudflare.com", "MX backup.example", "MX smtp.google.com", "192.0.2.5"],
    );
    let rules =
        |address| daemon.json(&format!("check {address} --from ann@sales.example"))[0]["rules"].take();
    assert_eq!(
        rules("info@target.com"),
        json!([{ "name": "behind-cloudflare", "group": "infrastructure", "points": -70 }])
    );
    assert_eq!((rules("maria@target.com"), rules("info@other.com")), (json!([]), json!([])));
    assert!(
        Milter::connect(daemon.milter)
            .send("ann@sales.example", &["info@target.com"], "AAAAA1")
            .unwrap()
            .contains("behind-cloudflare")
    );
    daemon.await_log("rules=\"infrastructure/behind-cloudflare\"");
    daemon.json("reload");
    assert_eq!(daemon.api("GET", "/v1/profiles", "").1["profiles"][0]["rules"][0]["hits"], 2);
}

#[test]
fn a_bad_rule_is_reported_by_its_name() {
    let rule = |name: &str, conditions: &str| {
        format!("[[profiles.outreach.rules]]\nname = '{name}'\npoints = -1\n{conditions}\n")
    };
    let too_many: String = (0..250).map(|n| rule(&format!("r{n}"), "labels = ['role']")).collect();
    for (before, conditions, words) in [
        (
            "",
            "labels = ['role', 'free', 'typo', 'parked', 'mx_bad', 'disposable']\nvalues.mx = 'x'",
            "it has 7 conditions",
        ),
        (&too_many, "labels = ['role']", "a profile takes 250 rules at most"),
        ("", "values.address = '/[a-/'", "`address`: bad regular expression"),
        ("", "labels = ['disposible']", "unknown label `disposible`; did you mean `disposable`?"),
        ("", "values.age = '<5'", "`age` can never hit, because [recipient.rdap] is not set"),
        ("", "labels = ['catch_all']", "`catch_all` can never hit"),
    ] {
        Daemon::new(&(before.to_owned() + &rule("mine", conditions)))
            .run("config check")
            .fails_with(&format!("rule \"mine\": {words}"));
    }
}
