//! What frames say, end to end: the manuals' examples, users' tables, filters, extraction and the reference pages.

#[path = "../common/mod.rs"]
mod common;
mod examples;
