//! Rotation, triggers and unplugged adapters.

use std::os::unix::fs::symlink;

use crate::common::{decode, run_with_input, wait_until};
use crate::*;

fn files_of(site: &Site) -> Vec<String> {
    let entries = site.folder.path().read_dir().expect("exists").flatten();
    let mut names: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    names
}

fn noise(count: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(|_| random.u8(..)).collect()
}

#[test]
fn a_rotated_set_is_read_as_one_capture_and_a_second_run_adds_to_it() {
    let (site, traffic) = (Site::new(), noise(200_000));
    run_with_input(capture("-", "-p raw -q --rotate-size 30kB -w").arg(&site.file), &traffic).ok();
    assert!(files_of(&site).len() >= 4 && files_of(&site)[0] == "site.000001.btap");
    assert!(site.bytes() == traffic && recorded_bytes(site.folder.path()) == traffic);

    run_with_input(capture("-", "-p raw -q --rotate-size 30kB -w").arg(&site.file), [1, 2, 3]).ok();
    assert!(site.bytes() == [traffic, vec![1, 2, 3]].concat());
    assert!(site.trace().contains("started anew"));
}

#[test]
fn only_the_newest_files_of_the_set_are_kept() {
    let (site, traffic) = (Site::new(), noise(300_000));
    for bystander in ["other.000001.btap", "site.1.btap"] {
        std::fs::write(site.beside(bystander), "").unwrap();
    }
    run_with_input(capture("-", "-p raw -q --rotate-size 30kB --keep 2 -w").arg(&site.file), &traffic).ok();
    let (files, kept) = (files_of(&site), site.bytes());
    assert!(files.len() == 4 && files[0] == "other.000001.btap" && files[3] == "site.1.btap", "{files:?}");
    assert!(traffic.ends_with(&kept) && (30_000..150_000).contains(&kept.len()));
}

#[test]
fn files_are_rotated_by_time() {
    let (tap, site) = (Tap::new(), Site::new());
    let running = listening(capture(tap.path(), "-p modbus -f json --rotate-time 1s -w").arg(&site.file));
    wait_until("a second file is begun", || {
        send_and_see(&tap, &running, REQUEST);
        files_of(&site).len() >= 2
    });
    let shown = printed_hex(&running.interrupt().ok());
    assert_eq!(text_of(&decode(&site.file, &[]), "hex"), shown);
}

#[test]
fn without_a_trigger_no_traffic_is_kept() {
    let traffic = bytes(&format!("{REQUEST} {REPLY}"));
    for (address, expected) in [(17, &traffic[..]), (18, &[])] {
        let site = Site::new();
        run_with_input(
            capture("-", &format!("-p modbus -q --trigger address=={address} -w")).arg(&site.file),
            &traffic,
        )
        .ok();
        assert_eq!(site.bytes(), expected);
        assert_eq!(site.trace().contains("trigger: "), address == 17);
    }
}

#[test]
fn an_unplugged_adapter_is_noted_and_awaited() {
    let (first, site) = (Tap::new(), Site::new());
    let link = site.beside("adapter");
    symlink(first.path(), &link).unwrap();
    let mut running = listening(capture(&link, "-p modbus -f json -w").arg(&site.file));
    send_and_see(&first, &running, REQUEST);
    // Another test's terminal may get the old one's name.
    std::fs::remove_file(&link).unwrap();
    drop(first);
    running.wait_for("port lost");

    let second = Tap::new();
    symlink(second.path(), &link).unwrap();
    running.wait_for("port back");
    send_and_see(&second, &running, REQUEST);
    running.interrupt().ok();
    assert_eq!(site.bytes(), bytes(REQUEST).repeat(2));
    assert!(site.trace().contains("unplugged"));
    assert_eq!(second.transmitted(), [0; 0]);
}
