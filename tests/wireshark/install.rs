use std::fs;
use std::path::{Path, PathBuf};

use crate::User;
use crate::common::run;

const PLUGIN: &str = ".local/lib/wireshark/plugins/bustap.lua";
const RULES: &str = ".config/wireshark/colorfilters";

fn tree(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.extend(paths.clone().iter().flat_map(|path| tree(path)));
    paths.sort();
    paths
}

#[test]
fn install_names_all_it_writes_and_uninstall_removes_just_that() {
    let user = User::new();
    fs::create_dir_all(user.path(".local/lib/wireshark/plugins")).expect("makes it");
    user.write(".local/lib/wireshark/plugins/other.lua", "-- someone else's");
    let before = tree(user.0.path());
    let said = user.bustap(&["wireshark", "install"]);
    let written: Vec<_> =
        tree(user.0.path()).into_iter().filter(|path| path.is_file() && !before.contains(path)).collect();
    // The colouring rules are written only where Wireshark is installed.
    assert_eq!(written.len(), 4 + usize::from(user.path(RULES).exists()));
    assert!(written.iter().all(|path| said.contains(&*path.to_string_lossy())), "{said}");
    assert_eq!(user.bustap(&["wireshark", "install"]), said);

    assert_eq!(user.bustap(&["wireshark", "uninstall"]).lines().count(), written.len());
    assert_eq!(tree(user.0.path()), before);
    assert_eq!(user.bustap(&["wireshark", "uninstall"]), "");
}

#[test]
fn a_file_of_the_same_name_is_kept() {
    let user = User::new();
    fs::create_dir_all(user.path(".local/lib/wireshark/plugins")).expect("makes it");
    user.write(PLUGIN, "-- mine");
    assert!(user.refused(&["wireshark", "install"]).contains("--force"));
    user.bustap(&["wireshark", "uninstall"]);
    assert_eq!(fs::read(user.path(PLUGIN)).expect("is there"), b"-- mine");
    user.bustap(&["wireshark", "install", "--force"]);
    assert_eq!(fs::read_to_string(user.path(PLUGIN)).expect("is there"), user.bustap(&["wireshark", "plugin"]));
}

#[test]
fn settings_in_the_old_place_stay_in_force() {
    let user = User::new();
    fs::create_dir(user.path(".wireshark")).expect("makes it");
    user.bustap(&["wireshark", "install"]);
    assert!(user.path(".wireshark/extcap/bustap").is_file() && !user.path(".config").exists());
}

#[test]
#[ignore = "needs luac5.2 and luac5.4"]
fn the_plugin_parses_under_both_versions_of_lua() {
    let user = User::with_plugin();
    for compiler in ["luac5.2", "luac5.4"] {
        assert_eq!(run(user.command(compiler).args(["-p", PLUGIN])).ok(), "");
    }
}

#[test]
fn install_says_that_root_gets_no_plugin() {
    let user = User::new();
    let said = run(user.at_home(crate::bustap()).args(["wireshark", "install"])).stderr;
    assert!(said.contains("4.4 and later skip the plugin"), "{said}");
    assert_eq!(said.contains("warning"), nix::unistd::geteuid().is_root());
}

#[test]
fn a_second_map_joins_the_first_or_is_refused() {
    let user = User::new();
    user.write("meter.csv", "address,name\n0,Mains voltage\n");
    user.write("pump.csv", "address,name\n0,Pump speed\n");
    user.write("fan.csv", "address,name\n0,Fan speed\n");
    let named = || {
        let plugin = fs::read_to_string(user.path(PLUGIN)).expect("is there");
        ["mains_voltage", "pump_speed", "fan_speed"].map(|id| plugin.contains(id))
    };
    user.bustap(&["wireshark", "install", "meter.csv:unit=1"]);
    user.bustap(&["wireshark", "install", "pump.csv:unit=2"]);
    assert!(user.refused(&["wireshark", "install", "fan.csv:unit=2"]).contains("--force"));
    assert_eq!(named(), [true, true, false]);
    user.bustap(&["wireshark", "install", "fan.csv:unit=2", "--force"]);
    assert_eq!(named(), [true, false, true]);
}

#[test]
#[ignore = "needs tshark"]
fn maps_for_different_units_name_their_own_registers() {
    let user = User::with_plugin();
    user.write("meter.csv", "address,name,scale\n107,Voltage,0.1\n");
    user.write("pump.csv", "address,name\n107,Speed\n");
    user.bustap(&["wireshark", "install", "meter.csv:unit=17"]);
    user.bustap(&["wireshark", "install", "pump.csv:unit=1"]);
    user.write(
        "bus.trace",
        "# line 9600 8N1\n0.11 11 03 00 6B 00 03 76 87\n0.15 11 03 06 AE 41 56 52 43 40 49 AD\n\
         0.31 01 03 00 6B 00 01 F5 D6\n0.35 01 03 02 00 0A 38 43\n",
    );
    user.bustap(&["export", "bus.trace", "-p", "modbus", "-o", "bus.pcapng"]);
    assert_eq!(
        user.fields("bus.pcapng", &["bustap.modbus.voltage", "bustap.modbus.speed"]),
        ["|", "4460.9|", "|", "|10"]
    );
}

#[test]
#[ignore = "needs tshark"]
fn damaged_frames_are_coloured_by_the_installed_rule_and_by_the_printed_one() {
    let user = User::with_plugin();
    user.export_modbus("bus.pcapng", &[]);
    let coloured = || {
        let fields = ["-T", "fields", "-e", "frame.number", "-e", "frame.coloring_rule.name"];
        let rows = user.tshark(&[&["-r", "bus.pcapng", "--color"], &fields[..]].concat());
        rows.lines().filter(|row| !row.ends_with('\t')).collect::<Vec<_>>().join("\n")
    };
    assert_eq!(coloured(), "9\tDamaged RS-485 frame (bustap)");
    assert!(fs::read_to_string(user.path(RULES)).expect("is there").contains("@Bad TCP@"));

    user.write(RULES, "");
    let said = run(user.at_home(crate::bustap()).args(["wireshark", "install"])).stderr;
    let rule = said.lines().find_map(|line| line.split_once("Coloring Rules: ")).expect("a rule").1;
    user.write(RULES, format!("@mine@{rule}@[0,0,0][65535,0,0]\n"));
    assert_eq!(coloured(), "9\tmine");
}

#[test]
fn colouring_rules_that_the_user_has_changed_stay() {
    let user = User::new();
    user.write("colorfilters", "@TCP@tcp@[0,0,0][1,1,1]\n");
    let install = || {
        let mut command = user.at_home(crate::bustap());
        run(command.env("WIRESHARK_DATA_DIR", user.0.path()).args(["wireshark", "install", "--force"])).ok();
        fs::read_to_string(user.path(RULES)).expect("is there")
    };
    let ours = install();
    assert!(ours.contains("(bustap)@") && ours.ends_with("\n@TCP@tcp@[0,0,0][1,1,1]\n"), "{ours}");
    let changed = ours + "@UDP@udp@[0,0,0][2,2,2]\n";
    user.write(RULES, &changed);
    assert_eq!(install(), changed);
    user.bustap(&["wireshark", "uninstall"]);
    assert_eq!(fs::read_to_string(user.path(RULES)).expect("is there"), changed);
}
