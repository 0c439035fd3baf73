use anyhow::Result;

use crate::framing::tests::script::Script;
use crate::protocol::Protocol;
use crate::protocols::modbus::crc::crc16_modbus;
use crate::values::MapFit;

struct MappedReply {
    summary: String,
    remarks: String,
}

/// What maps make of unit 1's holding registers 0 to 3: 2306, then 1.5 as a float with its low word first, then -2.
fn read(files: &[(&[u8], &str)]) -> Result<MappedReply> {
    let folder = tempfile::tempdir()?;
    let arguments = files.iter().enumerate().map(|(number, (content, options))| {
        let path = folder.path().join(format!("map{number}.csv"));
        std::fs::write(&path, content).unwrap();
        format!("{}{options}", path.display())
    });
    let protocol = Protocol::load(&arguments.collect::<Vec<_>>().join(","))?;
    let sealed = |message: &[u8]| [message, &crc16_modbus(message).to_le_bytes()].concat();
    let script = Script::speaking(protocol.clone()).send(&sealed(&[1, 3, 0, 0, 0, 4])).pause(10.0);
    let frames = script.send(&sealed(&[1, 3, 8, 0x09, 0x02, 0, 0, 0x3F, 0xC0, 0xFF, 0xFE])).untimed();
    let mut fit = MapFit::default();
    frames.iter().for_each(|frame| fit.observe(frame));
    Ok(MappedReply {
        summary: frames[1].summary(),
        remarks: [protocol.remarks.clone(), fit.warnings()].concat().join("\n"),
    })
}

const RIGHT: &str = "unit 1: voltage 230.6 V, power 1.5 kW, trim -2";

#[test]
fn vendors_spellings_give_one_reading() {
    let files: [(&[u8], &str); 6] = [
        (b"address,name,type,scale,unit,order\n0,Voltage,uint16,0.1,V,\n1,Power,float32,,kW,CDAB\n3,Trim,int16,,,\n", ""),
        (
            b"Z\xE4hler 3000;;\r\n\r\nRegister;Bezeichnung;Datentyp;Faktor;Einheit\r\n40001;Voltage;WORD;0,1;V\r\n\
              Leistung;;;;\r\n40002;Power;REAL;1;kW\r\n40004;Trim;INT;1;-\r\n",
            ":order=cdab",
        ),
        (b"Name\tModbus Address\tFormat\tUnits\nVoltage\t400001\tU16\t0.1 V\nPower\t400002\tFloat swapped\tkW\nTrim\t400004\tS16\t\n", ""),
        (b"Address (hex),Description,Data type,Divisor,Unit\n0000,Voltage,unsigned 16-bit,10,V\n0001,Power,float32_cdab,,kW\n0003,Trim,short,,\n", ""),
        (b"reg,name,type,function,scale,unit,word order\n1,Voltage,,03,/10,V,\n2-3,Power,float,03,,kW,little\n4,Trim,signed,03/06,,,\n", ":base=1"),
        (b"unit,offset,name,type,scale,units\n1,0x0,Voltage,u16,x0.1,V\n1,0x1,Power,f32 sw,,kW\n1,0x3,Trim,i16,,\n2,0,Other,u16,,\n", ""),
    ];
    for file in files {
        assert_eq!(read(&[file]).unwrap().summary, RIGHT, "{}", String::from_utf8_lossy(file.0));
    }
}

#[test]
fn maps_for_different_units_work_together() {
    let (meter, pump): (&[u8], &[u8]) = (b"address,name,scale\n0,Voltage,0.1\n", b"address,name\n0,Speed\n");
    assert!(read(&[(pump, ":unit=2"), (meter, ":unit=1")]).unwrap().summary.starts_with("unit 1: voltage 230.6,"));
    assert!(read(&[(pump, ""), (meter, "")]).err().unwrap().to_string().contains(":unit="));
}

#[test]
fn bits_and_labels_are_named() {
    let map =
        b"register,name,type,values\n40001.1,Running,bool,\n40001.2,Tripped,bool,\n40002,Tariff,enum,0=day; 1=night\n";
    let summary = read(&[(map, "")]).unwrap().summary;
    assert!(summary.starts_with("unit 1: running, tariff day"), "{summary}");
    let summary = read(&[(b"address,name,unit\n1,Tariff,1=night;0=day\n", "")]).unwrap().summary;
    assert!(summary.contains("tariff day"), "{summary}");
}

#[test]
fn doubtful_numbers_are_told_and_a_misfit_gets_its_offset() {
    let remarks = |map: &[u8], options| read(&[(map, options)]).unwrap().remarks;
    assert!(remarks(b"address,name\n40001,A\n", "").contains("40001 is taken as address 0 on the wire"));
    assert_eq!(remarks(b"address,name\n0,A\n", ""), "");
    assert!(remarks(b"address,name\n40001,A\n40004,B\n", ":base=0").contains("The likely offset is -40001"));
    let from_one = b"address,name,type\n1,A,u16\n2,B,f32\n4,C,i16\n";
    assert!(remarks(from_one, "").contains("add :shift=-1"));
    assert!(!remarks(from_one, ":shift=-1").contains("warning"));
}

#[test]
fn a_mistake_names_its_line() {
    let error = read(&[(b"Title\n\naddress,name,type\n0,A,u16\n1,B,blob\n", "")]).err().unwrap().to_string();
    assert!(error.contains("map0.csv, line 5: `blob` is no type"), "{error}");
}

#[test]
fn any_cells_compile_or_are_refused_by_their_line() {
    let cells = [
        "",
        "0",
        "1",
        "40001",
        "40001.3",
        "0x10",
        "65535",
        "f32",
        "bool",
        "string(4)",
        "code",
        "é",
        "-",
        "0=a",
        "1/0",
        "data",
    ];
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..150 {
        let mut row = || format!("{},{},{}\n", cells[rng.usize(1..7)], cells[rng.usize(..16)], cells[rng.usize(..16)]);
        let rows = row() + &row() + &row();
        let map = format!("address,name,{}\n{rows}", ["type", "scale", "values", "bit", "unit"][rng.usize(..5)]);
        if let Err(error) = read(&[(map.as_bytes(), "")]) {
            assert!(!error.to_string().contains("as compiled"), "{map}{error}");
        }
    }
}

#[test]
fn vendors_layouts_give_one_reading() {
    let files: [(&str, &str); 6] = [
        // The name is the quantity, and the scale is the resolution.
        (
            "Quantity,Start reg (Hex),Size,Res.,Unit,Data type\nVoltage,0,1,\"0,1\",V,Unsigned\nPower,1,2,,kW,Float\nTrim,3,1,,,Signed\n",
            ":order=cdab",
        ),
        // The range shows that this scale divides.
        (
            "description,Address,Type,Scalefactor,Range,bus-unit\nVoltage,0,uint16,10,0 to 6553.5,V\nPower,1,f32 sw,1,,kW\nTrim,3,int16,1,,\n",
            "",
        ),
        (
            "ADR (DEC),Description,Type,Format,Unit\n0,Voltage,U16,FIX1,V\n1,Power,F32,RAW,kW\n3,Trim,S16,FIX0,\n",
            ":order=cdab",
        ),
        (
            "Address (Register),Parameter Number,Parameter,,\n,,Description,Units,Type\n40001,1,Voltage,0.1V,u16\n40002,2,Power,kW,\n40004,3,Trim,,s16\n",
            ":type=float32:order=cdab",
        ),
        // Lengths in bytes, and numbers from 1.
        (
            "Address (1-based),Name,Type,Length,Unit\n１,Voltage,UINT16,2,0.1V\n2,Power,FLOAT32,4,kW\n4,Trim,INT,2,\n",
            ":order=cdab",
        ),
        (
            "Input registers (FC04),,,\nAddress,Name,Type,Unit\n0,Other,,\n1,Another,,\nHolding registers,,,\n0,Voltage,,0.1V\n\
          Coil temperatures,,,\n1,Power,f32 sw,kW\n3,Trim,s16,\nCoils,,,\n0,Relay,,\n",
            "",
        ),
    ];
    for (map, options) in files {
        let MappedReply { summary, remarks } = read(&[(map.as_bytes(), options)]).unwrap();
        assert_eq!((&*summary, remarks.contains("warning")), (RIGHT, false), "{map}{remarks}");
    }
}

#[test]
fn what_is_not_followed_is_told() {
    let cases = [
        (
            "address,name,type\n0,A,u16\n1,B,DATETIME\n5,C,BCD\n",
            "line 3: left out, because bustap cannot read the type `DATETIME` (and 1 more row)",
        ),
        ("address,name,unit\n0,A,V\n2,B,V\n4,C,V\n", "add :type=float32"),
        ("address,name,units,SF\n0,A,V,V_SF\n", "the scale is in another register"),
        ("address,name,accuracy\n0,A,0.1\n1,B,1\n", "line 2: `0.1` looks like a scale"),
        ("address,name,notes\n0,A,Value weight: Volt*10\n", "looks like a scale"),
        ("address,name,scale\n0,A,10\n", "is multiplied by 10"),
    ];
    for (map, warning) in cases {
        let remarks = read(&[(map.as_bytes(), "")]).unwrap().remarks;
        assert!(remarks.contains(warning), "{map}{remarks}");
    }
    let plain = b"address,name,multiplier,function,default\n0x0,Aux 10,,03/10,100\n0x1,B,10,03/10,10\n";
    assert_eq!(read(&[(plain, "")]).unwrap().remarks, "");
    assert!(read(&[(b"address,name,times\n0,A,100\n", "")]).err().unwrap().to_string().contains("`divisor`"));
}

#[test]
fn an_accent_behind_its_letter_gives_the_same_id() {
    assert_eq!(crate::line::sheet::words("Ku\u{308}che cafe\u{301}"), "kueche cafe");
}
