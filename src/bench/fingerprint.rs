//! What tells one text of a model or a method from another in a results file.

/// Built-in methods whose text has gained checks since release 0.1.0, now and then. Their formulas are the same, so they
/// keep the fingerprints by which stored campaigns know them.
const RELEASED_AS: [(&str, &str); 5] = [
    ("281ce0a761bfca46", "e46f25c265bbcaa9"),
    ("0e6f5b977baf6b3b", "817c58ff2fad03f0"),
    ("503320048d9de547", "a41e23863259aaf4"),
    ("8ff9867b13646cc2", "dad4247db9d57fad"),
    ("c48171c14abd0201", "1442c334e8707186"),
];

pub fn of_method(text: &str) -> String {
    let own = Fingerprint::of(text).text();
    RELEASED_AS.iter().find(|(now, _)| *now == own).map_or(own, |&(_, released)| released.into())
}

/// FNV-1a, which unlike the standard library's hash is the same in every release.
pub struct Fingerprint(u64);

impl Fingerprint {
    pub fn of(text: &str) -> Fingerprint {
        let mut fingerprint = Fingerprint(0xcbf2_9ce4_8422_2325);
        text.lines().for_each(|line| [line, "\n"].iter().for_each(|part| fingerprint.add(part.as_bytes())));
        fingerprint
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    }

    pub fn text(&self) -> String {
        format!("{:016x}", self.0)
    }
}
