//! Text as people save it reads as a clean file does, or says what is unclear.

use dblsh_formats::VectorReader;

use crate::samples::*;
use crate::tables::*;

const VALUES: [f32; 6] = [0.5, -1.0, 2.25, 3.0, 4.5, 0.001];

#[test]
fn every_way_to_save_a_table_gives_the_same_rows() {
    for text in [
        "id,x,y,z\n8,0.5,-1,2.25\n9,3,4.5,1e-3",
        "\u{feff}ID , x , y , z\r\n8 , 0.5 , \u{2212}1 , +2.25\r\n\r\n,,,\r\n\
         9 , 3 , 4.5 , .001\r\n\u{1a}",
        "id,x,y,z,\r8,0.5,-1,2.25,\r9,3,4.5,0.001,\r",
        "sep=;\nid;x;y;z\n8;0,5;-1;2,25\n9;3;4,5;0,001\n",
        "Export of 2024;;;\n;;;\nid;x;y;z\n8;0,5;-1;2,25\n9;3;4,5;0,001\n",
        "Vectors, as of March\nid|x|y|z\n8|0.5|-1|2.25\n9|3|4.5|0.001\n",
        "\"id\",\"x\",\"y\",\"z\"\n\"8\",\"0,5\",\"-1\",\"2,25\"\n\"9\",\"3\",\"4,5\",\"0,001\"\n",
        "# id x y z\n  8   0.5  -1   2.25\n# a remark\n  9   3    4.5  0.001\n",
        ",id,0,1,2\n0,8,0.5,-1,2.25\n1,9,3,4.5,0.001\n",
        "\"id\" \"x\" \"y\" \"z\"\n\"1\" 8 0.5 -1 2.25\n\"2\" 9 3 4.5 0.001\n",
        "tag,id,x,y,z,note\n#1,8,0.5,-1,2.25,a\n# b,9,3,4.5,0.001,c\n",
        "id,v\n8,[0.5, -1, 2.25]\n9,[3, 4.5, 0.001]\n",
        "id,v\n8,\"[ 0.5 -1.\n  2.25]\"\n9,\"[3.  4.5\n 1.e-03]\"\n",
        "id\tv\n8\t{0.5,-1,2.25}\n9\t3 4.5 0.001\n",
    ] {
        reads_as("a.csv", text, "", &[8, 9], &VALUES);
    }
}

#[test]
fn the_header_decides_between_delimiters_that_both_fit_the_rows() {
    // Split at its commas, the row holds the list `5;2;9`.
    reads_as("a.csv", "x;id;y\n0,5;2;9,5\n", "", &[2], &[0.5, 9.5]);
    reads_as("a.csv", "id,v\n7,1 2 3\n", "", &[7], &[1.0, 2.0, 3.0]);
}

#[test]
fn every_encoding_gives_the_same_rows() {
    // Long enough for a character to straddle two reads.
    let text = format!("id,note,x,y,z\n8,{},0.5,-1,2.25\n9,é,3,4.5,0.001\n", "😀".repeat(20_000));
    for text in [format!("\u{feff}{text}"), text] {
        let (short, long): (Vec<_>, Vec<_>) =
            (text.encode_utf16().collect(), text.chars().map(u32::from).collect());
        for bytes in [
            pack(&short, u16::to_le_bytes),
            pack(&short, u16::to_be_bytes),
            pack(&long, u32::to_le_bytes),
            pack(&long, u32::to_be_bytes),
        ] {
            reads_as("a.csv", bytes, "", &[8, 9], &VALUES);
        }
    }
    reads_as(
        "a.csv",
        b"id,n\xe9,x,y,z\n8,\xe9,0.5,-1,2.25\n9,\xe9,3,4.5,0.001",
        "",
        &[8, 9],
        &VALUES,
    );
}

#[test]
fn a_word_may_have_spaces() {
    let text = "a 1 2\n. . . 3 4\nb 5 6\n";
    reads_as("a.txt", text, "--row-ids", &[], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let ids_first = "1,0.5\n2,1.5\n3,2.5\n";
    for (text, options, ids, values) in [
        ("0,1\n2,3\n", "--header yes", &[][..], &[2.0, 3.0][..]),
        ("0,1\n2,3\n", "--header no", &[], &[0.0, 1.0, 2.0, 3.0]),
        ("1,234;5\n", "--decimal comma", &[], &[1.234, 5.0]),
        ("1.234;5\n", "--decimal point", &[], &[1.234, 5.0]),
        (ids_first, "--id-column 0", &[1, 2, 3], &[0.5, 1.5, 2.5]),
        (ids_first, "--vector-column 0..1", &[], &[1.0, 0.5, 2.0, 1.5, 3.0, 2.5]),
    ] {
        refused("a.csv", text, "", options);
        reads_as("a.csv", text, options, ids, values);
    }
    reads_as("a.csv", "1,5\n2,5\n", "--delimiter ;", &[], &[1.5, 2.5]);
}

#[test]
fn a_faulty_row_is_named_with_its_line() {
    for (text, words) in [
        ("1,2,3\n\n4,5\n", "row 1 (line 3): it has 2 cells, but the table has 3"),
        ("1,2\n4,5,6\n", "row 1 (line 2): it has 3 cells"),
        ("1,2\n4,5,6\n7,8,9\n", "row 0 (line 1): it has 2 cells"),
        ("x,y,z\n1,2,3,4\n5,6,7,8\n", "row 0 (line 2): it has 4 cells"),
        ("x,y\n1,2\n3,\n", "row 1 (line 3): column \"y\": the value is missing"),
        (",1,2\n3,4,5\n", "row 0 (line 1): column \"0\": the value is missing"),
        ("x,y\nabc,def\n1,2\n", "row 0 (line 2): column \"x\": \"abc\" is not a number"),
        ("1,2\n#3,4\n", "row 1 (line 2): column \"0\": \"#3\" is not a number"),
        ("x;y\n1,5;2,5\n3.5;4\n", "row 1 (line 3): column \"x\": \"3.5\" has a point"),
        ("x,y\n\"1,234.5\",2\n", "thousands separators"),
        ("1,1e39\n", "row 0 (line 1): the value 1e39 in column 1 does not fit f32"),
        ("v\n\"[1, 2]\"\n\"[3]\"\n", "row 1 (line 3): its vector has 1 values"),
        ("v\n\"[1, 2]\"\n\"[3, 4", "row 1 (line 3): cut off"),
        ("v\n\"[1. 2. ... 9.]\"\n", "NumPy left out"),
        ("99999999999 2\n7 1 2\n", "row 1: cut off; the header claims 99999999999 rows"),
        ("1 2\n7 1 2\n8 3 4\n", "row 1 (line 3): one row too many"),
        ("Not Found\n", "there are no numbers"),
    ] {
        refused("a.csv", text, "", words);
    }
}

#[test]
fn rows_beyond_the_first_are_read_and_located() {
    let rows: String = (0..20_000).map(|row| format!("{row},0.5,1\n\n")).collect();
    let sample = Sample::new("a.csv", format!("id,x,y\n{rows}1,2\n").as_bytes());
    let mut reader = VectorReader::open(&sample.path).unwrap();
    reader.next_batch(19_990).unwrap();
    assert_eq!(reader.next_batch(10).unwrap().unwrap().ids.unwrap()[9].0, 19_999);
    assert_eq!(reader.locate(19_995), format!("{}: row 19995 (line 39992)", sample.path.display()));
    sample.assert_refused(reader.next_batch(1), "row 20000 (line 40002): it has 2 cells");
}

#[test]
fn a_row_without_an_end_is_not_held_in_memory() {
    refused(
        "a.csv",
        format!("1,2\n{}", "3".repeat(9 << 20)),
        "",
        "row 1: the row is longer than 8 MiB",
    );
}

#[test]
fn a_table_may_have_no_rows() {
    for text in ["", "\n\n", "id,vector\n"] {
        let reader = VectorReader::open(&Sample::new("a.csv", text.as_bytes()).path).unwrap();
        assert_eq!((reader.dim(), reader.rows()), (None, Some(0)), "{text:?}");
    }
}
