//! What frames say, end to end: the manuals' examples, users' tables, extraction and the pages about them.

#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod examples;
mod extract;
mod own_tables;
mod pages;
