//! A private `redis-server` that keeps nothing on disk.

use std::process::Command;

use tempfile::TempDir;

use super::{Process, free_port, scratch, succeed, wait_for_port};

pub struct Redis {
    pub process: Option<Process>,
    pub port: u16,
    dir: TempDir,
    sentinel: bool,
}

impl Redis {
    /// `config` is more lines for its file, in which `{port}` is its port.
    pub fn start(config: &str) -> Self {
        let mut redis = Self {
            process: None,
            port: free_port(),
            dir: scratch(),
            sentinel: config.starts_with("sentinel"),
        };
        let config = format!("port {{port}}\nbind 127.0.0.1\ndir {}\n{config}\n", redis.dir.path().display());
        std::fs::write(
            redis.dir.path().join("redis.conf"),
            config.replace("{port}", &redis.port.to_string()),
        )
        .unwrap();
        redis.launch();
        redis
    }

    pub fn launch(&mut self) {
        let mode: &[&str] = if self.sentinel { &["--sentinel"] } else { &["--save", ""] };
        self.process = Some(Process::quiet(
            Command::new("redis-server").arg(self.dir.path().join("redis.conf")).args(mode),
        ));
        wait_for_port(self.port);
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn cli(&self, command: &str) -> String {
        succeed(Command::new("redis-cli").args(["-p", &self.port.to_string()]).args(command.split(' ')))
    }
}
