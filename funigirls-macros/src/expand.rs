//! A checked syntax tree as calls into the core.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Error, Ident, Result};

use crate::parse::{Formula, Kind, Names, Node, dotted};
use crate::validate::{self, Demand, Uses, Variable};

/// A name that the user's own code in braces cannot see.
fn scope(at: Span) -> Ident {
    Ident::new("scope", Span::mixed_site().located_at(at))
}

pub fn formula(names: &Names, formula: &Formula) -> Result<TokenStream> {
    build_formula(names, &validate::formula(formula)?, formula)
}

pub fn formulas(names: &Names, list: impl IntoIterator<Item = Formula>) -> Result<TokenStream> {
    let list = list.into_iter().map(|each| formula(names, &each)).collect::<Result<Vec<_>>>()?;
    let row = row_type(names);
    Ok(quote!(::std::vec::Vec::<::funigirls::Formula<#row>>::from([#(#list),*])))
}

pub fn term(names: &Names, node: &Node) -> Result<TokenStream> {
    let (scope, expr) = (scope(Span::call_site()), expr(node));
    let opening = open_scope(names, &validate::term(node)?)?;
    let built = Ident::new("built", Span::mixed_site());
    Ok(quote!({ #opening let #built = #expr; #scope.term(#built) }))
}

pub fn design(formula: &Formula) -> Result<TokenStream> {
    let uses = validate::formula(formula)?;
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
    let formula = build_formula(&Names::Locals, &uses, formula)?;
    Ok(quote!(::funigirls::__private::design(
        ::funigirls::Frame::builder() #(#columns)*,
        &#formula
    )))
}

fn build_formula(names: &Names, uses: &Uses, formula: &Formula) -> Result<TokenStream> {
    let (scope, terms) = (scope(Span::call_site()), expr(&formula.terms));
    let response = optional(formula.response.as_ref().map(expr));
    let opening = open_scope(names, uses)?;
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
        if let Some(dot) = uses.dot {
            let scope = scope(dot);
            statements.extend(quote_spanned!(dot=> #scope.all_fields();));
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
    let parts: Vec<(String, Span)> = match path {
        Some(path) => path.iter().map(|part| (part.unraw().to_string(), part.span())).collect(),
        None => name.split('.').map(|part| (part.to_owned(), *span)).collect(),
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

fn expr(node: &Node) -> TokenStream {
    let core = quote!(::funigirls::__private);
    let prefixed = |operator, operand| {
        let operand = expr(operand);
        quote!(#core::Expr::prefix(#core::Prefix::#operator, #operand))
    };
    match &node.kind {
        Kind::Name(path) => {
            let name = dotted(path);
            quote!(#core::Expr::column(#name))
        }
        Kind::Text(text) => quote!(#core::Expr::text(#text)),
        Kind::Number(number) => quote!(#core::Expr::number(#number)),
        Kind::Bool(flag) => quote!(#core::Expr::Bool(#flag)),
        Kind::Mean => quote!(#core::Expr::Mean),
        Kind::Dot => quote!(#core::Expr::Dot),
        Kind::Splice(value) => {
            let span = syn::spanned::Spanned::span(value);
            let scope = scope(span);
            let bracketed = if value.clone().into_iter().count() == 1 {
                quote!(#value)
            } else {
                quote!((#value))
            };
            quote_spanned!(span=> #scope.splice(&#bracketed))
        }
        Kind::Not(operand) => prefixed(quote!(Not), operand),
        Kind::Negate(operand) => prefixed(quote!(Minus), operand),
        Kind::Chain(first, rest) => {
            let first = expr(first);
            let links = rest.iter().map(|(operator, operand)| {
                let (variant, operand) = (format_ident!("{}", operator.variant), expr(operand));
                quote!((#core::Infix::#variant, #operand))
            });
            quote!(#first.chain(::std::vec![#(#links),*]))
        }
        Kind::Call(function, arguments) => {
            let function = function.to_string();
            let arguments = arguments.iter().map(|argument| {
                let name = optional(argument.name.as_deref().map(dotted).map(|name| quote!(#name)));
                let value = expr(&argument.value);
                quote!((#name, #value))
            });
            quote!(#core::Expr::call(#function, ::std::vec![#(#arguments),*]))
        }
    }
}
