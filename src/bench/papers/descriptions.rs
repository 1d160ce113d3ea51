//! What each paper ran. Nothing here is chosen to match its counts.

use super::{Paper, Part, Printed, Problems};
use crate::bench::{Rules, Start, Stop};
use crate::solve::LineSearch;

pub const WHOLE: &str = "All problems";

pub static PAPERS: [Paper; 7] =
    [HASSAN_KHALO, LI_FUKUSHIMA, LI_FUKUSHIMA_CONSTANTS, MOGHRABI, YUSOF, YUSOF_ETA, AL_BAYATI_HASSAN];

/// Every paper starts from H = I.
fn textbook(stop: Stop) -> Rules {
    Rules { initial_scaling: "none".into(), ..Rules::new(stop) }
}

const fn part(title: &'static str, sizes: [usize; 2], totals: &'static [Printed]) -> Part {
    Part { title, search: None, sizes, setting: "", totals }
}

const fn whole(totals: &'static [Printed]) -> Part {
    part(WHOLE, [0, usize::MAX], totals)
}

const fn both(iterations: u64, evaluations: u64) -> Printed {
    Printed { iterations, evaluations: Some(evaluations), skipped_updates: None }
}

const fn iterations(iterations: u64) -> Printed {
    Printed { iterations, evaluations: None, skipped_updates: None }
}

const HASSAN_KHALO: Paper = Paper {
    name: "hassan-khalo",
    title: "Hassan and Khalo (2019), A new class of BFGS updating formula based on the new quasi-Newton equation",
    claim: "hk-g needs 26% of the iterations of BFGS, and hk-y 76%.",
    caveats: &[
        "The paper prints the inequality of its stopping rule reversed; the change is relative when |f| > 1e-5.",
        "Its totals here are sums of its rows. For the evaluations of BFGS it prints 1756, where the rows give 1801.",
    ],
    methods: &["bfgs", "hk-y", "hk-g"],
    prelude: None,
    searches: &[LineSearch::Wolfe],
    rules: || Rules { c1: Some(0.1), c2: Some(0.9), ..textbook(Stop::Himmelblau) },
    problems: Problems::Listed(include_str!("hassan-khalo.csv")),
    quick_size: 20,
    parts: &[whole(&[])],
};

const LI_FUKUSHIMA: Paper = Paper {
    name: "li-fukushima",
    title: "Li and Fukushima (1999), On the global convergence of BFGS method for nonconvex unconstrained optimization problems",
    claim: "The cautious update, which has a proof of global convergence, is as efficient as BFGS.",
    caveats: &[
        "The paper asks for both the gradient and the distance to be small, but its tables satisfy only one of the two.",
        "It gives no ratio for the Armijo search; ours is 1/2. Starts 1 to 8 are its x^0 to x^7.",
        "This is its Tables 1 to 4. Table 5, which varies the constants, is `reproduce li-fukushima-constants`.",
    ],
    methods: &["bfgs", "cautious"],
    prelude: None,
    searches: &[LineSearch::Wolfe, LineSearch::Armijo],
    rules: || Rules { c1: Some(0.1), c2: Some(0.49), ..textbook(Stop::LiFukushima) },
    problems: Problems::Listed(include_str!("li-fukushima.csv")),
    quick_size: 10,
    parts: &[
        Part { title: "Wolfe search", search: Some(LineSearch::Wolfe), ..whole(&[]) },
        Part { title: "Armijo search", search: Some(LineSearch::Armijo), ..whole(&[]) },
    ],
};

const LI_FUKUSHIMA_CONSTANTS: Paper = Paper {
    name: "li-fukushima-constants",
    title: "Li and Fukushima (1999), Table 5: the constants of the cautious update",
    claim: "The constants matter: good ones all but never skip an update, and ones that skip often are much slower.",
    caveats: &[
        "The problem is Powell's singular function from (10, …, 10). The paper does not say which search it used, so both are run.",
        "Its exponent alpha is a_far while the gradient's norm is at least 1, and a_near below that.",
    ],
    methods: &[],
    problems: Problems::Listed(include_str!("li-fukushima-constants.csv")),
    parts: &[
        Part { search: Some(LineSearch::Wolfe), ..part("Wolfe search, n = 4", [4, 4], &[]) },
        Part { search: Some(LineSearch::Armijo), ..part("Armijo search, n = 4", [4, 4], &[]) },
        Part { search: Some(LineSearch::Wolfe), ..part("Wolfe search, n = 40", [40, 40], &[]) },
        Part { search: Some(LineSearch::Armijo), ..part("Armijo search, n = 40", [40, 40], &[]) },
    ],
    ..LI_FUKUSHIMA
};

const MOGHRABI: Paper = Paper {
    name: "moghrabi",
    title: "Moghrabi (2006), Extra multistep BFGS updates in quasi-Newton methods",
    claim: "ea1 needs 26% to 30% fewer evaluations and iterations than BFGS on the largest problems, and beats a1.",
    caveats: &[
        "The paper does not list its 876 problems, so these are our Lukšan and Andrei suites at one size from each \
         of its groups, from four starts. Compare the percentages, not the totals.",
        "It gives no tolerances and no constants for the line search; ours are the defaults.",
        "Its totals here are sums of its four groups. Those that it prints for ea1 leave out the last group.",
    ],
    methods: &["bfgs", "a1", "ea1"],
    // Step 5 of Algorithm 4.1: Shanno and Phua's scaling, once.
    prelude: Some("inverse (if k == 0 and n >= 10 and dot(s, y) > 0 then dot(s, y)/dot(y, y) else 1) * H0"),
    searches: &[LineSearch::Wolfe],
    rules: || textbook(Stop::Gradient),
    problems: Problems::Suites {
        names: &["luksan", "andrei"],
        sizes: &[10, 40, 60, 100],
        sampled_sizes: &[],
        starts: &[Start::Numbered(1), Start::Numbered(2), Start::Numbered(3), Start::Numbered(4)],
    },
    quick_size: 10,
    parts: &[
        part("n from 2 to 15", [2, 15], &[both(21648, 25589), both(19525, 24494), both(16990, 22151)]),
        part("n from 16 to 45", [16, 45], &[both(23844, 27058), both(19578, 22995), both(17414, 21111)]),
        part("n from 46 to 80", [46, 80], &[both(17431, 21146), both(14122, 18009), both(11088, 15433)]),
        part("n from 81 to 100", [81, 100], &[both(10167, 12608), both(8110, 10666), both(7083, 9411)]),
        whole(&[both(73090, 86401), both(61335, 76164), both(52575, 68106)]),
    ],
};

const YUSOF: Paper = Paper {
    name: "yusof",
    title: "Yusof et al. (2019), Hybrid quasi-Newton with new conjugate gradient using exact line search",
    claim: "hybrid-uam needs 54% of the iterations of hybrid-fr and 58% of those of hybrid-wyl, and solves the most.",
    caveats: &[
        "The paper does not list its 200 problems, so these are Andrei's 40 at n = 2, 10, 50 and 200, \
         and every fourth of them at its largest size, 5000. Compare the percentages, not the totals.",
        "It never gives the weight eta of the conjugate gradient term, and prints its gradient tolerance as 0; ours are \
         1e-4 and 1e-6. `reproduce yusof-eta` tries other weights.",
        "It has no figure for plain BFGS, which we add. Above 1000 variables we keep H as 10 pairs.",
    ],
    methods: &["hybrid-fr", "hybrid-wyl", "hybrid-uam", "bfgs"],
    prelude: None,
    searches: &[LineSearch::Exact],
    rules: || Rules { max_iter: 10_000, ..textbook(Stop::Gradient) },
    problems: Problems::Suites { names: &["andrei"], sizes: &[2, 10, 50, 200], sampled_sizes: &[5000], starts: &[] },
    quick_size: 10,
    parts: &[whole(YUSOF_TOTALS)],
};

const YUSOF_TOTALS: &[Printed] = &[iterations(135_161), iterations(124_217), iterations(72497)];

/// The same experiment, with a table for each value of η.
macro_rules! yusof_at {
    ($($eta:literal),*) => {
        Paper {
            methods: &[$(
                concat!("hybrid-fr:eta=", $eta), concat!("hybrid-wyl:eta=", $eta), concat!("hybrid-uam:eta=", $eta),
            )*],
            parts: &[$(Part { title: concat!("eta = ", $eta), setting: concat!("=", $eta), ..whole(YUSOF_TOTALS) },)*],
            ..YUSOF
        }
    };
}

const YUSOF_ETA: Paper = Paper {
    name: "yusof-eta",
    title: "Yusof et al. (2019), over a range of the weight eta, which the paper omits",
    caveats: &[
        "The paper does not list its 200 problems, so these are Andrei's 40 at n = 2, 10 and 50. \
         Compare the percentages, not the totals.",
        "Its one set of totals is shown beside each of ours.",
    ],
    problems: Problems::Suites { names: &["andrei"], sizes: &[2, 10, 50], sampled_sizes: &[], starts: &[] },
    quick_size: 2,
    ..yusof_at!("1e-8", "1e-6", "1e-4", "1e-2", "0.1", "0.3", "1", "10")
};

const AL_BAYATI_HASSAN: Paper = Paper {
    name: "al-bayati-hassan",
    title: "Al-Bayati and Hassan (2010), A new globally convergent self-scaling VM algorithm for convex and nonconvex optimization",
    claim: "The self-scaling update needs 84% of the iterations of BFGS, and 99.8% of its evaluations.",
    caveats: &[
        "The problems follow Lukšan's collection TEST14, since the paper misprints several.",
        "Half of the paper's own runs end at its limit of 1000 evaluations, and count in its totals.",
    ],
    methods: &["bfgs", "al-bayati-hassan"],
    prelude: None,
    searches: &[LineSearch::Wolfe],
    rules: || Rules { c1: Some(1e-4), c2: Some(0.2), ..textbook(Stop::Iterm) },
    problems: Problems::Listed(include_str!("al-bayati-hassan.csv")),
    quick_size: 100,
    parts: &[
        part("n = 10", [10, 10], &[]),
        part("n = 100", [100, 100], &[]),
        part("n = 500", [500, 500], &[]),
        part("n = 1000", [1000, 1000], &[]),
        whole(&[]),
    ],
};
