//! A GLM in a form that another process can read, which one with closures has not.

use std::any::Any;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::family::{Family, Variance};
use crate::link::Link;
use crate::model::glm::{Dispersion, Glm, Method, Shape};
use crate::runtime::items::Items;
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
pub(super) struct Portable {
    /// Its name, and its place among the built-in families that could have that name.
    family: (String, usize),
    quasi: bool,
    link: String,
    known_dispersion: Option<f64>,
    /// If a shape is estimated, whether it is Tweedie's power.
    is_power: Option<bool>,
}

/// The number in a name such as `tweedie(1.5)`.
fn parameter(name: &str) -> Option<f64> {
    name.split_once('(')?.1.strip_suffix(')')?.parse().ok()
}

fn families(name: &str) -> Vec<Family> {
    match parameter(name) {
        Some(own) => vec![
            Family::negative_binomial(own),
            Family::tweedie(own),
            Family::quasi(Variance::Power(own)),
        ],
        None => name.parse().into_iter().chain([Family::quasi(Variance::Power(2.0))]).collected(),
    }
}

fn link(name: &str) -> Option<Link> {
    parameter(name).map(Link::power).or_else(|| name.parse().ok())
}

impl Portable {
    pub fn of(glm: &Glm) -> Result<Self> {
        let own = |what: &str, name: &dyn std::fmt::Display| {
            Error::Argument(format!(
                "the {what} `{name}` is your own, and its code cannot travel to a cluster; fit it without a scheduler"
            ))
        };
        // A name proves nothing, since a user's may be the same.
        let identity = |family: &Family| {
            let functions = &*family.functions;
            (<dyn Any>::type_id(functions), functions.name(), functions.maximises_dispersion())
        };
        let name = glm.family.functions.name();
        let place =
            families(&name).iter().position(|known| identity(known) == identity(&glm.family));
        link(&glm.link.to_string())
            .filter(|known| <dyn Any>::type_id(&*known.0) == <dyn Any>::type_id(&*glm.link.0))
            .ok_or_else(|| own("link", &glm.link))?;
        Ok(Self {
            family: (name, place.ok_or_else(|| own("family", &glm.family))?),
            quasi: glm.family.quasi,
            link: glm.link.to_string(),
            known_dispersion: if let Dispersion::Fixed(known) = glm.dispersion {
                Some(known)
            } else {
                None
            },
            is_power: if let Method::Shape(shape, _) = glm.method {
                Some(shape == Shape::Tweedie)
            } else {
                None
            },
        })
    }

    fn to_glm(&self) -> Option<Glm> {
        let family = families(&self.family.0).into_iter().nth(self.family.1)?;
        let mut glm = Glm::new(Family { quasi: self.quasi, ..family }).link(link(&self.link)?);
        glm.dispersion = self.known_dispersion.map_or(Dispersion::Estimated, Dispersion::Fixed);
        let shape = |is_power| if is_power { Shape::Tweedie } else { Shape::NegativeBinomial };
        Some(glm.with_method(
            self.is_power.map_or(Method::Plain, |own| Method::Shape(shape(own), None)),
        ))
    }
}

pub(super) fn serialize<S: Serializer>(glm: &Glm, serializer: S) -> Result<S::Ok, S::Error> {
    Portable::of(glm).map_err(serde::ser::Error::custom)?.serialize(serializer)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Glm, D::Error> {
    Portable::deserialize(deserializer)?
        .to_glm()
        .ok_or_else(|| serde::de::Error::custom("the family or link is unknown"))
}
