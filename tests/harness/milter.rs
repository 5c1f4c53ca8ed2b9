//! Postfix's side of the milter protocol, for load that Postfix itself is too slow to make, and for
//! packets that it would never send. It honours whatever the milter negotiates.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;

pub struct Milter {
    stream: BufReader<TcpStream>,
    steps: u32,
    pending: Vec<u8>,
}

impl Milter {
    /// Connected, with nothing said yet.
    pub fn raw(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        Self { stream: BufReader::new(stream), steps: 0, pending: Vec::new() }
    }

    /// A session of a client on the internet.
    pub fn connect(port: u16) -> Self {
        let mut milter = Self::raw(port);
        milter.packet(b'O', &[6_u32, 0x1ff, 0x1f_ffff].map(u32::to_be_bytes).concat());
        let (_, offer) = milter.reply().expect("a negotiation");
        milter.steps = u32::from_be_bytes(offer[8..12].try_into().unwrap());
        milter.step(b'C', b"client.example\x004\x30\x39203.0.113.7\0", 0x1, 0x1000);
        milter.step(b'H', b"client.example\0", 0x2, 0x2000);
        milter
    }

    pub fn packet(&mut self, letter: u8, data: &[u8]) {
        self.pending.extend((data.len() as u32 + 1).to_be_bytes());
        self.pending.push(letter);
        self.pending.extend(data);
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.pending.extend(bytes);
    }

    /// `None` if the milter has hung up.
    pub fn reply(&mut self) -> Option<(u8, Vec<u8>)> {
        self.stream.get_mut().write_all(&self.pending).ok()?;
        self.pending.clear();
        let mut head = [0; 5];
        self.stream.read_exact(&mut head).ok()?;
        let mut data = vec![0; u32::from_be_bytes(head[..4].try_into().unwrap()) as usize - 1];
        self.stream.read_exact(&mut data).ok().map(|()| (head[4], data))
    }

    /// A refusal, if the step gets one.
    fn step(&mut self, letter: u8, data: &[u8], left_out: u32, quiet: u32) -> Option<String> {
        if self.steps & left_out != 0 {
            return None;
        }
        self.packet(letter, data);
        while self.steps & quiet == 0 {
            match self.reply().expect("a reply") {
                (b'c' | b'a' | b's', _) => break,
                (b'y', text) => return Some(String::from_utf8_lossy(&text).trim_end_matches('\0').into()),
                (b't' | b'r', _) => return Some("refused".into()),
                _ => {}
            }
        }
        None
    }

    /// One message from a login. Its Message-ID is `<QUEUE_ID@client.example>`. Returns the first refusal.
    pub fn send(&mut self, login: &str, recipients: &[impl AsRef<str>], queue_id: &str) -> Option<String> {
        self.packet(b'D', format!("M{{auth_authen}}\0{login}\0").as_bytes());
        let mut refusal = self.step(b'M', format!("<{login}>\0").as_bytes(), 0x4, 0x4000);
        for recipient in recipients {
            refusal = refusal
                .or_else(|| self.step(b'R', format!("<{}>\0", recipient.as_ref()).as_bytes(), 0x8, 0x8000));
        }
        if refusal.is_none() {
            self.step(b'T', b"", 0x200, 0x1_0000);
            let headers = [
                ("From", login),
                ("To", recipients[0].as_ref()),
                ("Subject", "Your order"),
                ("Date", "Mon, 2 Mar 2026 10:00:00 +0000"),
            ];
            for (name, value) in
                headers.into_iter().chain([("Message-ID", &*format!("<{queue_id}@client.example>"))])
            {
                self.step(b'L', &[name, "\0", value, "\0"].concat().into_bytes(), 0x20, 0x80);
            }
            self.step(b'N', b"", 0x40, 0x4_0000);
            self.step(
                b'B',
                &b"Thank you for your order, which is on its way.\r\n".repeat(20),
                0x10,
                0x8_0000,
            );
            self.packet(b'D', format!("Ei\0{queue_id}\0").as_bytes());
            refusal = self.step(b'E', b"", 0, 0);
        }
        self.packet(b'A', b"");
        refusal
    }
}
