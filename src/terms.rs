//! The words that every layer shares. Their names are stored and published, so they never change.

/// Declares an enum whose variants have a stable name in JSON, config, logs and the database.
macro_rules! named {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $text:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $name { $($(#[$doc])* #[serde(rename = $text)] $variant,)+ }

        impl $name {
            #[allow(dead_code, reason = "not every enum is listed somewhere")]
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ }
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;
            fn from_str(name: &str) -> Result<Self, String> {
                match name {
                    $($text => Ok(Self::$variant),)+
                    _ => Err(format!("{name:?} is none of {}", [$($text),+].join(", "))),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}
pub(crate) use named;

named! {
    /// What is done with mail, mildest first.
    Action {
        Accept = "accept",
        Hold = "hold",
        Defer = "defer",
        Reject = "reject",
    }
}

named! {
    /// What became of mail to one recipient.
    Outcome {
        Delivered = "delivered",
        /// It will be tried again.
        Delay = "delay",
        /// The address or its domain does not exist.
        Bounce = "bounce",
        /// Any other final failure.
        Failure = "failure",
        /// The recipient reported it as abuse.
        Complaint = "complaint",
    }
}

impl Outcome {
    /// Whether it counts against the mailbox. A send gets one such outcome at most.
    pub fn is_bad(self) -> bool {
        matches!(self, Self::Bounce | Self::Failure | Self::Complaint)
    }
}

named! {
    /// How a question reached the gate.
    Door {
        Milter = "milter",
        Proxy = "proxy",
        Policy = "policy",
        Api = "api",
        Replay = "replay",
    }
}

named! {
    /// Who told us of an outcome.
    Source {
        Log = "log",
        Upstream = "upstream",
        Report = "report",
        Api = "api",
    }
}

named! {
    /// Why a message or a recipient waits for an operator.
    HoldCause {
        /// A profile or a pause says `hold`.
        Review = "review",
        /// Mail from `sendmail` cannot be deferred, so it is held until the pause is over.
        Deferral = "deferral",
        /// It was in the queue when its mailbox was paused.
        Queue = "queue",
        /// The proxy has no queue: the client retries until the recipient is approved.
        Approval = "approval",
    }
}

/// Whether `id` can be a Postfix queue id, short or long. `ALL` is not: `postsuper` takes it for
/// every message.
pub fn is_queue_id(id: &str) -> bool {
    (5..=32).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric()) && id != "NOQUEUE"
}
