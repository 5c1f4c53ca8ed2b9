//! Small named values that say how far a reader has got.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sqlite::{Json, execute, first_row};
use super::{Db, SqlResult};

/// This server's name among the others.
pub const NODE: &str = "node";

pub fn get<T: DeserializeOwned>(db: &Db, name: &str) -> SqlResult<Option<T>> {
    first_row(db, "SELECT value FROM cursors WHERE name = ?", [name], |row| Ok(row.get::<_, Json<T>>(0)?.0))
}

pub fn set(db: &Db, name: &str, value: &impl Serialize) -> SqlResult<()> {
    execute(db, "REPLACE INTO cursors VALUES (?, ?)", rusqlite::params![name, Json(value)]).map(drop)
}

pub fn remove(db: &Db, name: &str) -> SqlResult<()> {
    execute(db, "DELETE FROM cursors WHERE name = ?", [name]).map(drop)
}
