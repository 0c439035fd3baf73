use crate::protocol::Protocol;

#[test]
fn built_in_tables_load() {
    for name in Protocol::BUILT_IN {
        assert!(!Protocol::load(name).unwrap().shapes().is_empty());
    }
}
