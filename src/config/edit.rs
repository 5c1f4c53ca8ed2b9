//! Changes one key of the file, and leaves its comments and its order alone.

use anyhow::Context;
use toml_edit::{DocumentMut, Item, Key, Value};

use super::ConfigFile;

impl ConfigFile {
    /// Sets the dotted `key`, unless that would make the file invalid. `value` is TOML, or bare text.
    pub fn set(&self, key: &str, value: &str) -> anyhow::Result<()> {
        let path = self.path.as_ref().context("there is no config file to change; name one with --config")?;
        let mut document: DocumentMut =
            self.text.parse().with_context(|| format!("{} is not TOML", path.display()))?;
        let mut item = document.as_item_mut();
        for step in Key::parse(key).with_context(|| format!("{key:?} is no key"))? {
            if item.is_none() {
                *item = toml_edit::table();
            }
            item = item
                .as_table_like_mut()
                .with_context(|| format!("{key} is not in a table"))?
                .entry(step.get())
                .or_insert(Item::None);
        }
        *item = value.parse::<Value>().unwrap_or_else(|_| value.into()).into();
        let changed = Self { path: self.path.clone(), text: document.to_string() };
        changed.parse()?;
        // Written in place, so that its owner, its mode and any link to it stay.
        std::fs::write(path, changed.text).with_context(|| format!("cannot write {}", path.display()))
    }
}
