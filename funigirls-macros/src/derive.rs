//! `#[derive(Factor)]` and `#[derive(Row)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Error, Field, Fields, Result};

pub fn factor(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let Data::Enum(data) = &input.data else {
        return Err(Error::new_spanned(
            name,
            "only an enum can be a factor: its variants are the levels",
        ));
    };
    if let Some(variant) = data.variants.iter().find(|variant| !variant.fields.is_empty()) {
        return Err(Error::new_spanned(&variant.fields, "a level of a factor cannot hold data"));
    }
    let variants: Vec<_> = data.variants.iter().map(|variant| &variant.ident).collect();
    let levels = variants.iter().map(|variant| variant.unraw().to_string());
    let codes = Vec::from_iter(0..variants.len() as u32);
    let (generics, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        #[diagnostic::do_not_recommend]
        impl #generics ::funigirls::Value for #name #arguments #bounds {
            const KIND: ::funigirls::Kind = ::funigirls::Kind::Levels(&[#(#levels),*]);

            #[inline]
            fn cell(&self) -> ::funigirls::Cell<'_> {
                match *self { #(Self::#variants { .. } => ::funigirls::Cell::Level(#codes),)* }
            }
        }

        #[automatically_derived]
        impl #generics ::funigirls::data::Variants for #name #arguments #bounds {
            fn variants() -> ::std::vec::Vec<Self> {
                ::std::vec![#(Self::#variants {}),*]
            }
        }
    })
}

pub fn row(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let Data::Struct(syn::DataStruct { fields: Fields::Named(fields), .. }) = &input.data else {
        return Err(Error::new_spanned(name, "only a struct with named fields can be a row"));
    };
    let mut listed = Vec::new();
    for field in &fields.named {
        if let (Some(field), false) = (&field.ident, is_skipped(field)?) {
            let name = field.unraw().to_string();
            listed.push(quote_spanned!(field.span()=>
                ::funigirls::__private::Field::new(#name, |row: &Self| &row.#field)
            ));
        }
    }
    let (generics, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #generics ::funigirls::Row for #name #arguments #bounds {
            fn fields() -> ::std::vec::Vec<::funigirls::__private::Field<Self>> {
                ::std::vec![#(#listed),*]
            }
        }
    })
}

fn is_skipped(field: &Field) -> Result<bool> {
    let Some(attribute) = field.attrs.iter().find(|attribute| attribute.path().is_ident("row"))
    else {
        return Ok(false);
    };
    attribute.parse_nested_meta(|option| {
        if option.path.is_ident("skip") {
            Ok(())
        } else {
            Err(option.error("the only option is `skip`"))
        }
    })?;
    Ok(true)
}
