//! Broken programs: the place, between `«` and `»`, then part of the cause and part of the hint.

use super::*;

const BROKEN: &[(&str, &str, &str)] = &[
    // Operators left out
    ("minimize «2x»", "operator is missing", "`2*x`"),
    ("minimize «2e» + 1", "operator is missing", "`2*e`"),
    ("minimize «2(»x+1)", "operator is missing", "`2*(…)`"),
    ("minimize (a«)(»b)", "operator is missing", "`(…)*(…)`"),
    ("minimize exp(«a b»)", "operator is missing", "`a*b`"),
    ("minimize «sin x»", "operator is missing", "`sin(x)`"),
    ("minimize sin«²(»x)", "operator is missing", "`sin(x)^2`"),
    ("var x = [«1 2» 3]", "comma is missing", "[1, 2, 3]"),
    ("var x = [1 «-»2]", "new entry", "[a, -b]"),
    ("var x = [1, 2\n«-»3, 4]", "new entry", "[a; -b]"),
    ("param n = «1_000»", "two parts", "1e6"),
    ("var x = «1,5»", "decimal mark", "`1.5`"),
    ("var x = «1e999»", "too large", "`inf`"),
    // Brackets
    ("minimize exp«(»(x + 1)\nvar y", "never closed", "`)`"),
    ("var x = «[»1, 2,\nvar y = 1", "never closed", "`]`"),
    ("minimize f«(»", "never closed", "`)`"),
    ("minimize «(»x[1] + 1]", "closed by `]`", "`)`"),
    ("minimize x«)»", "closes nothing", "remove"),
    ("var x = (1«,» 2)", "one expression", "`[a, b]`"),
    ("minimize «{»x}", "U+007B", "`( )`"),
    // Unfinished statements
    ("let a = 1 «+»\nminimize a", "expression after `+`", "remove"),
    ("let a = 1 «+» # c\nvar y = 2", "expression after `+`", "remove"),
    ("let a = 1 «*»\n  direction -g1", "expression after `*`", "remove"),
    ("let a = 1 «-»\nfit (y) ~ a", "expression after `-`", "remove"),
    ("param data = 1 «+»\ndata d = \"f\"", "expression after `+`", "remove"),
    ("let a = 1 «+» let b = 2", "expression after `+`", "remove"),
    ("let a «=»\n\n", "expression after `=`", "finish"),
    ("«minimize»", "expression after `minimize`", "finish"),
    ("minimize 1 + «*» 2", "expected an expression", "formula"),
    ("«var»\nlet y = 2", "expected a name", "finish"),
    ("param «n»\nvar x", "expected `=`", "param n = 10"),
    ("update «s»", "second vector", "update s, y"),
    // Keywords
    ("var y\n«x» = 3", "no keyword", "`var x`"),
    ("«data» = [1, 2]", "no keyword", "`param data`"),
    ("«f»(x) = x^2", "no keyword", "`let f`"),
    ("var x\n«minimze» x", "not a keyword", "`minimize`"),
    ("«Var» x = 1", "not a keyword", "`var`"),
    ("fit y ~ a «sigm» s", "not a keyword", "`sigma`"),
    ("var x\n«min» x^2", "not a keyword", "`minimize`"),
    ("var x\n«hello» there", "expected a statement", "keyword"),
    ("var «in» = 1", "reserved", "`in_`"),
    ("minimize f(x) «=» x^2", "not a definition", "`let`"),
    ("minimize«:» x^2", "takes no `:`", "formula alone"),
    ("fit y «=» a*x", "needs `~`", "observed ~ predicted"),
    // Constraints
    ("minimize x\n«Subject To» x >= 0", "starts with `subject to`", "subject to x + y <= 1"),
    ("minimize x «s.t». x > 0", "starts with `subject to`", "subject to x + y <= 1"),
    ("«constraint» x > 0", "starts with `subject to`", "subject to x + y <= 1"),
    ("subject to x «>» 0", "cannot use `>`", "`>=`"),
    ("subject to x «!=» 0", "cannot use `!=`", "choose a side"),
    ("subject to x >= 0 «and» y >= 0", "cannot use `and`", "one `subject to` for each"),
    ("subject to x >= 0«,» y >= 0", "one constraint", "`subject to`"),
    ("subject to a: x + y «=» 1", "not a definition", "`==`"),
    ("subject to «x + y»", "needs `==`", "two sides"),
    ("subject to «0 <= x >= y»", "all be the same", "low <= x <= high"),
    ("subject to a[i in 1..n] «x»[i] <= 1", "expected `:`", "name[i in 1..n]:"),
    // Declarations
    ("param x«,» y = 1", "value of its own", "`param a = 1, b = 2`"),
    ("var x«,»\nvar y", "a name after `,`", "remove the comma"),
    ("fit y ~ a «if» t > 0", "`where`", "where condition"),
    ("fit y ~ a where t «=» 0", "does not compare", "`==`"),
    ("fit y ~ a where t > 0 «where» t < 9", "twice", "`and`"),
    ("fit y ~ a sigma s «weights w»", "not both", "w/s^2"),
    ("fit y ~ a «weight» w", "not a keyword", "`weights`"),
    ("data d = 'f' dates «'dmy'»", "day or its month", "day first"),
    ("var x[«n»]", "not a size", "`var x[1..n]`"),
    ("var k[d.«drug»]", "not a column", "`var k[levels(d.drug)]`"),
    ("var x«(»3)", "square brackets", "`var x[1..n]`"),
    ("var x «>=» 0", "bounds", "`var x in [0, inf]`"),
    ("var x «≤» 5", "bounds", "`var x in [-inf, 5]`"),
    ("var x in [0, inf«)»", "both their ends", "`]`"),
    ("var x in «(»0, 1)", "upper bound", "in [0, 1]"),
    ("var x in [0, 1] «=» 0.5", "start comes before", "= 0.5 in"),
    ("data d = «f».csv", "in quotes", "\"file.csv\""),
    ("data d = «\"»f.csv\nvar x", "never closed", "closing quote"),
    ("data d = 'f' skip 1 «skip» 2", "twice", "remove"),
    ("data d = 'f' decimal «';'»", "comma or a point", "decimal"),
    ("data d = 'f' «header»", "not an option", "columns"),
    // Ranges and conditions
    ("var x[1«:»n]", "range", "`1..n`"),
    ("minimize sum(x[2«:»n])", "range", "`1..n`"),
    ("minimize sum(i for i in «range(n)»)", "no `range`", "`1..n`"),
    ("minimize sum(i for i «=» 1..n)", "with `in`", "i in 1..n"),
    ("minimize sum(i «in» 1..n, x[i])", "follows its term", "for i in 1..n"),
    ("minimize max(0, i «for» i in 1..n)", "stands alone", "sum("),
    ("let a = if c «1» else 2", "expected `then`", "then a else b"),
    ("let a = if c then «1»\nvar x", "expected `else`", "then a else b"),
    ("let a = 1 «if» c else 2", "condition comes first", "then a else b"),
    ("let a = c «?» 1 : 2", "`? :`", "then a else b"),
    ("let a = if c «=» 1 then 1 else 2", "does not compare", "`==`"),
    ("check a «=» b", "does not compare", "`==`"),
    ("check a «<» b", "needs `==`", "check a == b"),
    ("check a == b «==» c", "two sides", "each identity"),
    // Other languages
    ("let a = i «%» 2", "not an operator", "`mod(a, b)`"),
    ("var x\n«%» note", "comments", "`#`"),
    ("var x = 1 «//» note", "not an operator", "`#`"),
    ("var x = 1 «/*» note */", "comments", "`#`"),
    ("let B = A«'» @ A'", "not an operator", "`transpose(A)`"),
    ("minimize «x.sum»()", "dot", "`sum(x)`"),
    ("minimize «|»x|", "not an operator", "`abs(x)`"),
    ("minimize x «$» 2", "U+0024", "remove"),
    ("minimize x«\0»", "U+0000", "remove"),
];

#[test]
fn errors_name_the_place_the_cause_and_the_remedy() {
    let mut wrong = Vec::new();
    for (marked, cause, hint) in BROKEN {
        let Err(error) = parse(&Source::new("model.qn", marked.replace(['«', '»'], ""))) else {
            wrong.push(format!("{marked} parses"));
            continue;
        };
        let (span, help) = error.place_and_hint();
        let place = (marked.find('«').unwrap(), marked.find('»').unwrap() - '«'.len_utf8());
        if span.map(|span| (span.start, span.end)) != Some(place)
            || !error.message().contains(cause)
            || !help.is_some_and(|help| help.contains(hint))
        {
            wrong.push(format!("{marked}\n{error}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));
}

#[test]
fn a_value_is_one_expression() {
    for (text, cause) in
        [("", "expected an expression"), ("1,5", "decimal mark"), ("1 var", "operator"), ("[1", "never")]
    {
        let error = parse_expression(&Source::new("--set", text)).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn mangled_programs_parse_or_are_explained() {
    let valid = "param n = 3 \n var x [ i in 1 .. n ] = [ 1 , 2 ; 3 , 4 ] in [ 0 , ∞ ] \n data d = 'f' skip 1 columns a , b \n \
                 let f ( u ) = if not u < 0 then - u ² else d.a [ : , 1 .. 2 ] \n minimize sum ( x ^ 2 for i in 1 .. n if i ) \n \
                 fit a ~ b sigma c ; check \"c\" a == b order 2 \n update s , y scale 2 when c \n search a-b # end \r";
    let words: Vec<_> = valid.split(' ').collect();
    let strangers = ["\"", "'", "“", ".", "%", "?", "\u{1b}", "\t", "速", "\u{FEFF}", "\u{301}", "\r\n", "1e", "//"];
    assert!(parse(&Source::new("model.qn", valid)).is_ok());
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let mut mangled = words.clone();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..mangled.len());
            match random.u8(..7) {
                0 | 1 => drop(mangled.remove(place)),
                2 | 3 => mangled.insert(place, words[random.usize(..words.len())]),
                4 | 5 => mangled[place] = strangers[random.usize(..strangers.len())],
                _ => mangled.truncate(place + 4),
            }
        }
        let text: String =
            mangled.iter().flat_map(|&word| [word, if random.u8(..30) == 0 { "" } else { " " }]).collect();
        if let Err(error) = parse(&Source::new("model.qn", text.as_str())) {
            let (span, hint) = error.place_and_hint();
            assert!(span.is_some_and(|span| text.get(span.start..span.end).is_some()) && hint.is_some(), "{text}");
            assert!(!error.message().contains("``") && error.to_string().contains("--> model.qn:"), "{text}\n{error}");
        }
    }
}
