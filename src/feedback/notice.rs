//! Word of an outcome from anywhere but our own log, and the JSON forms in which it is posted.

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::address::canonical;
use crate::classify::{Classifier, Refusal, status_in};
use crate::gate::message_id;
use crate::terms::{Outcome, Source};
use crate::time::Time;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    /// The address that failed, then the one that the message was first sent to.
    pub recipients: Vec<String>,
    /// Message-IDs and queue ids that may name the message.
    pub ids: Vec<String>,
    /// Who is said to have sent it.
    pub sender: Option<String>,
    pub kind: Outcome,
    pub status: Option<String>,
    pub diagnostic: String,
    pub source: Source,
    /// When we heard it.
    pub at: Time,
}

impl Notice {
    pub fn new(recipient: Option<&str>, kind: Outcome, status: Option<&str>, diagnostic: &str) -> Self {
        Self {
            recipients: recipient.map(canonical).into_iter().collect(),
            ids: Vec::new(),
            sender: None,
            kind,
            status: status.or_else(|| status_in(diagnostic)).map(Into::into),
            diagnostic: crate::text::one_line(diagnostic, super::ledger::MAX_DIAGNOSTIC),
            source: Source::Report,
            at: Time::default(),
        }
    }
}

/// An outcome in our own form.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Posted {
    recipient: String,
    /// Classified from `status` and `diagnostic` when it is left out.
    #[serde(alias = "outcome")]
    kind: Option<Outcome>,
    status: Option<String>,
    #[serde(default)]
    diagnostic: String,
    mailbox: Option<String>,
    message_id: Option<String>,
    queue_id: Option<String>,
}

/// Reads our own form, a list of it, or an event as Amazon SES or Mailgun sends it. An event that
/// is no outcome, such as an open, gives no notice.
pub fn from_json(json: &Value, classifier: &Classifier) -> anyhow::Result<Vec<Notice>> {
    if let Some(list) = json.as_array() {
        let lists =
            list.iter().map(|item| from_json(item, classifier)).collect::<anyhow::Result<Vec<_>>>()?;
        return Ok(lists.concat());
    }
    match (json["Type"].as_str(), json.get("event-data")) {
        (Some("Notification"), _) => {
            let message = json["Message"].as_str().context("the SNS notification has no Message")?;
            Ok(serde_json::from_str(message).map(|event| ses(&event, classifier)).unwrap_or_default())
        }
        (Some(_), _) => {
            // We call no URL that a request names, so the operator confirms the subscription.
            tracing::warn!(
                url = json["SubscribeURL"].as_str(),
                "Amazon SNS asks you to confirm a subscription"
            );
            Ok(Vec::new())
        }
        (_, Some(event)) => Ok(mailgun(event, classifier).into_iter().collect()),
        _ if json.get("mail").is_some() => Ok(ses(json, classifier)),
        _ if json["detail"].get("mail").is_some() => Ok(ses(&json["detail"], classifier)),
        _ => Ok(vec![own(
            Posted::deserialize(json).context("it is no outcome of ours, Amazon SES or Mailgun")?,
            classifier,
        )?]),
    }
}

fn own(posted: Posted, classifier: &Classifier) -> anyhow::Result<Notice> {
    let refusal = Refusal { status: posted.status.as_deref(), stage: None, text: &posted.diagnostic };
    let kind = match (posted.kind, refusal.status.unwrap_or(refusal.text).trim().bytes().next()) {
        (Some(kind), _) => kind,
        (None, None) => bail!("an outcome needs `kind`, or a `status` or `diagnostic` to classify"),
        (None, Some(b'2')) => Outcome::Delivered,
        (None, Some(b'4')) => Outcome::Delay,
        (None, _) => classifier.classify(refusal),
    };
    let notice = Notice::new(Some(&posted.recipient), kind, refusal.status, refusal.text);
    let ids = posted.message_id.as_deref().and_then(message_id).into_iter().chain(posted.queue_id).collect();
    Ok(Notice { ids, sender: posted.mailbox, ..notice })
}

fn ses(event: &Value, classifier: &Classifier) -> Vec<Notice> {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let kind = event["notificationType"].as_str().or(event["eventType"].as_str());
    let recipients = match kind {
        Some("Bounce") => list(&event["bounce"]["bouncedRecipients"]),
        Some("Complaint")
            if is_complaint(event["complaint"]["complaintFeedbackType"].as_str().unwrap_or("abuse")) =>
        {
            list(&event["complaint"]["complainedRecipients"])
        }
        Some("Delivery") => list(&event["delivery"]["recipients"]),
        _ => Vec::new(),
    };
    let mail = &event["mail"];
    let headers = list(&mail["headers"]);
    let header = headers
        .iter()
        .find(|header| header["name"].as_str().is_some_and(|name| name.eq_ignore_ascii_case("message-id")));
    let ids = header
        .map(|header| &header["value"])
        .into_iter()
        .chain([&mail["commonHeaders"]["messageId"], &mail["messageId"]]);
    let ids: Vec<_> = ids.filter_map(|id| message_id(id.as_str()?)).collect();
    let notices = recipients.iter().map(|recipient| {
        let (status, text) =
            (recipient["status"].as_str(), recipient["diagnosticCode"].as_str().unwrap_or_default());
        // SES has stopped trying by the time it reports even a "Transient" bounce.
        let kind =
            match (kind, event["bounce"]["bounceType"].as_str(), event["bounce"]["bounceSubType"].as_str()) {
                // With a subtype, SES did not send the message because of an earlier complaint.
                (Some("Complaint"), ..) if event["complaint"]["complaintSubType"].is_null() => {
                    Outcome::Complaint
                }
                (Some("Delivery"), ..) => Outcome::Delivered,
                (_, Some("Permanent"), Some("General" | "NoEmail"))
                    if status.is_none() && text.is_empty() =>
                {
                    Outcome::Bounce
                }
                (_, Some("Permanent"), _) => classifier.classify(Refusal { status, stage: None, text }),
                _ => Outcome::Failure,
            };
        let notice = Notice::new(
            recipient["emailAddress"].as_str().or(recipient.as_str()).map(bare),
            kind,
            status,
            text,
        );
        Notice {
            ids: ids.clone(),
            sender: mail["source"].as_str().map(|source| bare(source).into()),
            ..notice
        }
    });
    notices.collect()
}

fn mailgun(event: &Value, classifier: &Classifier) -> Option<Notice> {
    let delivery = &event["delivery-status"];
    let words = ["message", "description"].map(|key| delivery[key].as_str().unwrap_or_default()).join(" ");
    // Codes from 600 on are Mailgun's own.
    let code =
        delivery["code"].as_u64().filter(|code| *code < 600).map(|code| code.to_string()).unwrap_or_default();
    let (status, text) =
        (delivery["enhanced-code"].as_str().filter(|code| !code.is_empty()), &format!("{code} {words}"));
    let kind = match (event["event"].as_str()?, event["severity"].as_str()) {
        ("delivered", _) => Outcome::Delivered,
        ("complained", _) => Outcome::Complaint,
        ("failed", Some("temporary")) => Outcome::Delay,
        ("failed", _) if event["reason"] == "suppress-bounce" => Outcome::Bounce,
        ("failed", _) => classifier.classify(Refusal { status, stage: None, text }),
        _ => return None,
    };
    let headers = &event["message"]["headers"];
    Some(Notice {
        ids: headers["message-id"].as_str().and_then(message_id).into_iter().collect(),
        sender: headers["from"]
            .as_str()
            .or(event["envelope"]["sender"].as_str())
            .map(|from| bare(from).into()),
        ..Notice::new(event["recipient"].as_str(), kind, status, text)
    })
}

/// Of the feedback types in RFC 5965 and its successors, those that a recipient's displeasure causes.
pub fn is_complaint(feedback_type: &str) -> bool {
    ["abuse", "fraud", "virus", "other"].iter().any(|known| feedback_type.eq_ignore_ascii_case(known))
}

/// The address in `Name <address>`.
pub fn bare(text: &str) -> &str {
    text.rsplit_once('<').map_or(text, |(_, rest)| rest.split('>').next().unwrap_or(rest)).trim()
}
