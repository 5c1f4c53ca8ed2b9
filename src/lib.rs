//! Sendwarden protects a mail server's sending reputation. It sits in the outbound path, scores each
//! recipient and each sending mailbox, and learns from bounces.
//!
//! This crate is a program: its interfaces are its commands, its config and its HTTP API.
//! `docs/architecture.md` is the map of the modules below. No group imports from a later one.
#![forbid(unsafe_code)]

// Words and tools.
mod address;
mod classify;
mod config;
mod metrics;
mod net;
mod postfix;
mod problems;
mod recent;
mod secrets;
mod smtp;
mod store;
mod table;
mod terms;
mod text;
mod time;
mod tls;

// The two scores.
mod mailbox;
mod recipient;

// The decision, and what surrounds it.
mod alerts;
mod engine;
mod feedback;
mod gate;
mod listing;
mod review;
mod service;

// The ways in.
mod cli;
mod daemon;
mod front;
mod web;

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;

pub use cli::run;

/// One page of `items` in the given order. It sorts no more of them than that needs.
fn page<T>(
    mut items: Vec<T>,
    offset: usize,
    limit: usize,
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
) -> Vec<T> {
    let end = offset.saturating_add(limit);
    if end < items.len() {
        items.select_nth_unstable_by(end, &order);
        items.truncate(end);
    }
    items.sort_unstable_by(order);
    items.split_off(offset.min(items.len()))
}

/// Property tests that are quick, and the same on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7701);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}
