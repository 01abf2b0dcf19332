//! A checked syntax tree as calls into the core.

use funigirls_syntax::{Demand, Kind, Node};
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Error, Ident, Result};

use crate::parse::{Formula, Names, Source};
use crate::validate::{self, Uses, Variable};

/// A name that the user's own code in braces cannot see.
fn scope(at: Span) -> Ident {
    Ident::new("scope", Span::mixed_site().located_at(at))
}

pub fn formula(names: &Names, source: &Source) -> Result<TokenStream> {
    build_formula(names, source, &source.formula()?)
}

pub fn formulas(names: &Names, source: &Source) -> Result<TokenStream> {
    let list = source.formulas()?.into_iter().map(|each| build_formula(names, source, &each));
    let list = list.collect::<Result<Vec<_>>>()?;
    let row = row_type(names);
    Ok(quote!(::std::vec::Vec::<::funigirls::Formula<#row>>::from([#(#list),*])))
}

pub fn term(names: &Names, source: &Source) -> Result<TokenStream> {
    let node = source.term()?;
    let (scope, expr) = (scope(Span::call_site()), expr(source, &node));
    let opening = open_scope(names, &validate::term(source, &node)?)?;
    let built = Ident::new("built", Span::mixed_site());
    Ok(quote!({ #opening let #built = #expr; #scope.term(#built) }))
}

pub fn design(source: &Source) -> Result<TokenStream> {
    let formula = source.formula()?;
    let uses = validate::formula(source, &formula)?;
    if let Some(dot) = uses.dot {
        return Err(Error::new(
            dot,
            "`.` needs a list of columns, which local variables do not have; name each one",
        ));
    }
    let columns = uses.variables.iter().map(|variable| {
        let (name, path, check) = (&variable.name, path(variable)?, checker(variable, "local"));
        let values = quote_spanned!(variable.span=>
            ::funigirls::__private::Local::values(&#(#path).*)
        );
        Ok(quote_spanned!(variable.span=>
            .column(#name, ::funigirls::__private::Scope::<()>::#check(#values))
        ))
    });
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let formula = build_formula(&Names::Locals, source, &formula)?;
    Ok(quote!(::funigirls::__private::design(
        ::funigirls::Frame::builder() #(#columns)*,
        &#formula
    )))
}

fn build_formula(names: &Names, source: &Source, formula: &Formula) -> Result<TokenStream> {
    let (scope, terms) = (scope(Span::call_site()), expr(source, &formula.terms));
    let response = optional(formula.response.as_ref().map(|node| expr(source, node)));
    let opening = open_scope(names, &validate::formula(source, formula)?)?;
    let sides = Ident::new("sides", Span::mixed_site());
    Ok(quote!({ #opening let #sides = (#response, #terms); #scope.formula(#sides.0, #sides.1) }))
}

fn optional(value: Option<TokenStream>) -> TokenStream {
    value.map_or(
        quote!(::core::option::Option::None),
        |value| quote!(::core::option::Option::Some(#value)),
    )
}

fn row_type(names: &Names) -> TokenStream {
    if let Names::Fields(row) = names { quote!(#row) } else { quote!(::funigirls::Frame) }
}

/// Declares the scope, and has the compiler check each field's name and type.
fn open_scope(names: &Names, uses: &Uses) -> Result<TokenStream> {
    let (row, own) = (row_type(names), scope(Span::call_site()));
    let mut statements = quote!(let mut #own = ::funigirls::__private::Scope::<#row>::default(););
    if let Names::Fields(_) = names {
        for variable in &uses.variables {
            let (name, path, check) = (&variable.name, path(variable)?, checker(variable, "field"));
            let scope = scope(variable.span);
            statements.extend(
                quote_spanned!(variable.span=> #scope.#check(#name, |row| &row.#(#path).*);),
            );
        }
        for (name, level) in &uses.levels {
            for variable in uses.variables.iter().filter(|own| own.name == *name) {
                let (path, span) = (path(variable)?, syn::spanned::Spanned::span(level));
                let scope = scope(span);
                statements
                    .extend(quote_spanned!(span=> #scope.compare(|row| &row.#(#path).*, &#level);));
            }
        }
        if let Some(dot) = uses.dot {
            let scope = scope(dot);
            statements.extend(quote_spanned!(dot=> #scope.all_fields();));
        }
        if uses.names_mean {
            statements.extend(quote!({
                use ::funigirls::__private::{ListedFields as _, UnlistedFields as _};
                let has_mean = (&#own).has_mean_field();
                #own.note_mean_field(has_mean);
            }));
        }
    }
    Ok(statements)
}

fn checker(variable: &Variable, kind: &str) -> Ident {
    let demand = match variable.demand {
        Demand::Any => "any",
        Demand::Operand => "operand",
        Demand::Numeric => "numeric",
    };
    format_ident!("{demand}_{kind}", span = variable.span)
}

/// The variable as Rust identifiers, raw where they would be keywords.
fn path(variable: &Variable) -> Result<Vec<Ident>> {
    let Variable { name, span, path, .. } = variable;
    let parts: Vec<(String, Span)> = match &path[..] {
        [] => name.split('.').map(|part| (part.to_owned(), *span)).collect(),
        path => path.iter().map(|part| (part.unraw().to_string(), part.span())).collect(),
    };
    let identifier = |(part, span): (String, Span)| {
        let parsed =
            syn::parse_str::<Ident>(&part).or_else(|_| syn::parse_str(&format!("r#{part}")));
        let mut identifier = match parsed {
            Err(_) if part == "self" => Ident::new("self", span),
            parsed => parsed.map_err(|_| {
                Error::new(span, format!("`{name}` cannot name a field or a local variable"))
            })?,
        };
        identifier.set_span(span);
        Ok(identifier)
    };
    parts.into_iter().map(identifier).collect()
}

fn expr(source: &Source, node: &Node) -> TokenStream {
    let core = quote!(::funigirls::__private);
    match &node.kind {
        Kind::Name(name) => quote!(#core::Expr::column(#name)),
        Kind::Text(text) => quote!(#core::Expr::text(#text)),
        Kind::Number(number) => quote!(#core::Expr::number(#number)),
        Kind::Bool(flag) => quote!(#core::Expr::Bool(#flag)),
        Kind::Mean => quote!(#core::Expr::Mean),
        Kind::Dot => quote!(#core::Expr::Dot),
        Kind::Splice(at) => {
            let value = source.origin(*at..at + 1);
            let span = syn::spanned::Spanned::span(&value);
            let scope = scope(span);
            if source.path(node).is_some() {
                return quote_spanned!(span=> #scope.constant(&#value));
            }
            let is_alone = value.clone().into_iter().count() == 1;
            let bracketed = if is_alone { value } else { quote!((#value)) };
            quote_spanned!(span=> #scope.splice(&#bracketed))
        }
        Kind::Prefix(operator, operand) => {
            let (variant, operand) = (variant(operator), expr(source, operand));
            quote!(#core::Expr::prefix(#core::Prefix::#variant, #operand))
        }
        // On the left, text would be a column's name.
        Kind::Chain(first, rest) if rest[0].0.tests_equality() && source.path(first).is_some() => {
            let (variant, left, right) =
                (variant(&rest[0].0), expr(source, &rest[0].1), expr(source, first));
            quote!(#left.infix(#core::Infix::#variant, #right))
        }
        Kind::Chain(first, rest) => {
            let first = expr(source, first);
            let links = rest.iter().map(|(operator, operand)| {
                let (variant, operand) = (variant(operator), expr(source, operand));
                quote!((#core::Infix::#variant, #operand))
            });
            quote!(#first.chain(::std::vec![#(#links),*]))
        }
        Kind::Call(function, _, arguments) => {
            let arguments = arguments.iter().map(|argument| {
                let name = optional(argument.name.as_ref().map(|name| quote!(#name)));
                let value = expr(source, &argument.value);
                quote!((#name, #value))
            });
            quote!(#core::Expr::call(#function, ::std::vec![#(#arguments),*]))
        }
    }
}

fn variant(operator: &impl std::fmt::Debug) -> Ident {
    Ident::new(&format!("{operator:?}"), Span::call_site())
}
