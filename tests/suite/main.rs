//! The library, through its public interface alone. One program, since each takes long to link.

mod support;

mod bad_input;
mod designs;
mod formulas;
mod glm;
mod invariance;
mod pitfalls;
mod selection;
