//! The functions of the formula language. A new one is a row here, and its meaning in the core.

use Demand::{Any, Numeric, Operand};
use Role::{Extra, Literal, Many, More, Passed, Setting, Variable};

/// Where a function may stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Wherever a value may.
    Anywhere,
    /// On the right of `~`, as a term or a part of an interaction.
    Term,
    /// As the whole of the left of `~`.
    Response,
}

/// What is asked of a variable's type, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Demand {
    /// Numbers or a factor.
    Any,
    /// Numbers or `bool`.
    Operand,
    /// Numbers.
    Numeric,
}

/// What an argument is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A value in each row.
    Variable(Demand),
    /// The same, but it may be left out.
    Extra(Demand),
    /// Every argument without a name is one of these variables.
    Many(Demand),
    /// Every argument without a name that is left over is one of these variables.
    More(Demand),
    /// A variable that is also the result, and so must suit where the call stands.
    Passed,
    /// A variable, except that quoted text stands for itself.
    Literal,
    /// A constant.
    Setting,
}

impl Role {
    /// Whether a call must give it.
    pub fn is_required(self) -> bool {
        !matches!(self, Extra(_) | More(_) | Setting)
    }
}

/// One row of the table.
#[derive(Clone, Copy, Debug)]
pub struct Function {
    /// What it is called.
    pub name: &'static str,
    /// Where it may stand.
    pub place: Place,
    /// Its parameters, in order.
    pub parameters: &'static [(&'static str, Role)],
    /// Whether its result is a factor, which no arithmetic takes.
    pub gives_factor: bool,
    /// Whether its result can be known in a row that lacks one of its variables.
    pub absorbs_missing: bool,
    /// Whether `pi` in its argument is the constant.
    pub takes_angle: bool,
}

const fn value(name: &'static str, parameters: &'static [(&'static str, Role)]) -> Function {
    let (gives_factor, absorbs_missing, takes_angle) = (false, false, false);
    Function {
        name,
        place: Place::Anywhere,
        parameters,
        gives_factor,
        absorbs_missing,
        takes_angle,
    }
}

const X: (&str, Role) = ("x", Variable(Numeric));
const ANY: (&str, Role) = ("x", Variable(Any));
const NA_RM: (&str, Role) = ("na.rm", Setting);

const fn map(name: &'static str) -> Function {
    value(name, &[X])
}

const fn angle(name: &'static str) -> Function {
    Function { takes_angle: true, ..map(name) }
}

const fn summary(name: &'static str) -> Function {
    value(name, &[("x", Variable(Operand)), NA_RM]).absorbing()
}

#[rustfmt::skip]
const FACTOR: &[(&str, Role)] = &[
    ANY, ("levels", Setting), ("ref", Setting), ("contrasts", Setting), ("labels", Setting),
    ("ordered", Setting),
];

const SMOOTH: &[(&str, Role)] =
    &[("x", Many(Numeric)), ("k", Setting), ("bs", Setting), ("by", Extra(Any))];

/// Every function.
#[rustfmt::skip]
pub const FUNCTIONS: &[Function] = &[
    value("I", &[("x", Passed)]),
    value("log", &[X, ("base", Setting)]),
    map("ln"), map("log2"), map("log10"), map("log1p"), map("exp"), map("expm1"),
    map("sqrt"), map("abs"), map("sign"), map("floor"), map("ceiling"), map("trunc"),
    value("round", &[X, ("digits", Setting)]),
    angle("sin"), angle("cos"), angle("tan"),
    map("asin"), map("acos"), map("atan"), map("tanh"), map("plogis"), map("qlogis"),
    value("pmin", &[("x", Many(Operand))]),
    value("pmax", &[("x", Many(Operand))]),
    value("ifelse", &[("test", Variable(Operand)), ("yes", Literal), ("no", Literal)]).absorbing(),
    value("is.na", &[ANY]).absorbing(),
    value("as.numeric", &[ANY]),
    value("as.integer", &[ANY]),
    value("as.Date", &[("x", Literal)]),
    summary("mean"), summary("sd"), summary("var"), summary("median"), summary("min"), summary("max"),
    value("quantile", &[X, ("probs", Setting), NA_RM]).absorbing(),
    value("scale", &[X, ("center", Setting), ("scale", Setting)]),
    value("center", &[X]),
    value("factor", FACTOR).factor(),
    value("ordered", FACTOR).factor(),
    value("relevel", &[ANY, ("ref", Setting)]).factor(),
    value("interaction", &[("x", Many(Any)), ("sep", Setting), ("drop", Setting)]).factor(),
    value("cut", &[
        X, ("breaks", Setting), ("labels", Setting), ("include.lowest", Setting), ("right", Setting),
    ]).factor(),
    value("poly", &[X, ("degree", Setting), ("raw", Setting)]).only(Place::Term),
    value("bs", &[
        X, ("df", Setting), ("knots", Setting), ("degree", Setting), ("intercept", Setting),
        ("Boundary.knots", Setting),
    ]).only(Place::Term),
    value("ns", &[
        X, ("df", Setting), ("knots", Setting), ("intercept", Setting), ("Boundary.knots", Setting),
    ]).only(Place::Term),
    value("s", SMOOTH).only(Place::Term),
    value("te", SMOOTH).only(Place::Term),
    value("offset", &[X]).only(Place::Term),
    value("cbind", &[
        ("successes", Variable(Operand)), ("failures", Variable(Operand)), ("...", More(Operand)),
    ]).only(Place::Response),
    value("trials", &[("successes", Variable(Operand)), ("trials", Variable(Operand))])
        .only(Place::Response),
    value("Surv", &[("time", Variable(Operand)), ("event", Extra(Operand)), ("type", Setting)])
        .only(Place::Response),
];

const SYNONYMS: [(&str, &str); 4] = [
    ("as.factor", "factor"),
    ("as.ordered", "ordered"),
    ("as.double", "as.numeric"),
    ("ceil", "ceiling"),
];

impl Function {
    const fn only(self, place: Place) -> Self {
        Self { place, ..self }
    }

    const fn factor(self) -> Self {
        Self { gives_factor: true, ..self }
    }

    const fn absorbing(self) -> Self {
        Self { absorbs_missing: true, ..self }
    }

    /// The function of this name or synonym.
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = SYNONYMS.iter().find(|entry| entry.0 == name).map_or(name, |entry| entry.1);
        FUNCTIONS.iter().find(|function| function.name == name)
    }

    /// The function that an unknown name may be a slip for.
    pub fn nearest(name: &str) -> Option<&'static str> {
        let distance =
            |own: &&str| strsim::damerau_levenshtein(&own.to_lowercase(), &name.to_lowercase());
        // Short names are all a letter or two apart, so a slip must leave most of the name.
        let is_near = |own: &&str| 2 * distance(own) < own.len().max(name.len());
        FUNCTIONS.iter().map(|function| function.name).filter(is_near).min_by_key(distance)
    }

    /// All the names, for a message.
    pub fn list() -> String {
        Vec::from_iter(FUNCTIONS.iter().map(|function| function.name)).join(", ")
    }

    /// The parameter of each argument, matched first by name and then by position; or else the
    /// argument that has none, and why.
    pub fn bind(&self, names: &[Option<&str>]) -> Result<Vec<usize>, (usize, String)> {
        let (mut slots, mut taken) = (vec![0; names.len()], vec![false; self.parameters.len()]);
        let has_many = matches!(self.parameters[0].1, Many(_));
        let (named, unnamed): (Vec<_>, Vec<_>) =
            (0..names.len()).partition(|&k| names[k].is_some());
        for argument in named.into_iter().chain(unnamed.into_iter().filter(|_| !has_many)) {
            let slot = match names[argument] {
                Some(name) => self.parameters.iter().position(|own| own.0 == name),
                None => taken.iter().position(|taken| !taken),
            };
            let Some(slot) = slot.filter(|&slot| !taken[slot]) else {
                let all = Vec::from_iter(self.parameters.iter().map(|own| own.0)).join(", ");
                return Err((argument, format!("takes only the arguments {all}, once each")));
            };
            (slots[argument], taken[slot]) = (slot, !matches!(self.parameters[slot].1, More(_)));
        }
        Ok(slots)
    }

    /// The first parameter that is required and is not among `slots`.
    pub fn lacks(&self, slots: &[usize]) -> Option<&'static str> {
        let mut parameters = self.parameters.iter().enumerate();
        parameters
            .find(|(slot, own)| own.1.is_required() && !slots.contains(slot))
            .map(|own| own.1.0)
    }
}
