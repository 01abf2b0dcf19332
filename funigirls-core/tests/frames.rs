//! Other libraries' frames and arrays. They are tested here, where those libraries are
//! dependencies.

#[cfg(feature = "arrow-60")]
#[test]
fn arrow_batches_are_data_and_come_back() {
    use std::sync::Arc;

    use arrow_array::types::Int8Type;
    use arrow_array::{
        ArrayRef, BinaryArray, Date32Array, DictionaryArray, Float64Array, Int32Array, RecordBatch,
    };
    use funigirls_core::{Fitted, Frame, Glm, Model};

    let x = Float64Array::from(vec![1.0, 2.0, 3.0, 4.0, 6.0]);
    let columns: [(_, ArrayRef); 5] = [
        ("y", Arc::new(Int32Array::from(vec![Some(1), Some(3), None, Some(4), Some(9)]))),
        ("x", Arc::new(x.clone())),
        (
            "g",
            Arc::new(DictionaryArray::<Int8Type>::from_iter([
                Some("b"),
                Some("a"),
                None,
                Some("a"),
                Some("b"),
            ])),
        ),
        ("day", Arc::new(Date32Array::from(vec![0, 1, 2, 3, 19_000]))),
        ("blob", Arc::new(BinaryArray::from_vec(vec![b""; 5]))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let frame = Frame::from_arrow(std::slice::from_ref(&batch)).unwrap();
    assert_eq!(frame.column("x").unwrap().numbers().unwrap().as_ptr(), x.values().as_ptr());
    assert_eq!(frame.column("day").unwrap().numbers().unwrap()[4], 19_000.0);
    assert!(frame.column("blob").unwrap_err().to_string().contains("Binary"));

    let (formula, pieces) = ("y ~ x + g".parse().unwrap(), [batch.slice(0, 2), batch.slice(2, 3)]);
    let fit = Glm::poisson().on(&batch).fit(&formula).unwrap();
    assert_eq!((fit.n_obs(), fit.coefficients()[2].name()), (4, "g[b]"));
    assert_eq!(
        Glm::poisson().on(&Frame::from_arrow(&pieces).unwrap()).fit(&formula).unwrap().deviance(),
        fit.deviance()
    );
    assert!(
        (Glm::poisson().on_chunks(&pieces[..]).fit(&formula).unwrap().deviance() / fit.deviance()
            - 1.0)
            .abs()
            < 1e-10
    );
    let table = fit.coefficients().to_frame();
    assert_eq!(Frame::from_arrow(&[table.to_arrow().unwrap()]).unwrap(), table);
}

#[cfg(feature = "polars-0-55")]
#[test]
fn polars_frames_are_data_and_come_back() {
    use funigirls_core::{Fitted, Frame, Glm, Model};
    use polars_core::df;
    use polars_core::prelude::{Categories, DataType, FrozenCategories};

    let mut table = df!(
        "y" => [Some(1), Some(3), None, Some(4)],
        "x" => [1.0, 2.0, 3.0, 5.0],
        "g" => ["low", "high", "low", "high"]
    )
    .unwrap();
    let plain = Frame::from_polars(&table);
    assert_eq!(
        plain.column("x").unwrap().numbers().unwrap().as_ptr(),
        table["x"].f64().unwrap().cont_slice().unwrap().as_ptr()
    );
    let kinds = [
        DataType::from_categories(Categories::global()),
        DataType::from_frozen_categories(FrozenCategories::new(["low", "high"]).unwrap()),
    ];
    for (kind, contrast) in kinds.into_iter().zip(["g[low]", "g[high]"]) {
        table
            .with_column(table["g"].cast(&DataType::String).unwrap().cast(&kind).unwrap())
            .unwrap();
        let chunked = table.vstack(&table).unwrap();
        let fit = Glm::poisson().on(&chunked).fit(&"y ~ x + g".parse().unwrap()).unwrap();
        assert_eq!((fit.n_obs(), fit.coefficients()[2].name()), (6, contrast));
        let frame = Frame::from_polars(&chunked);
        assert_eq!(Frame::from_polars(&frame.to_polars().unwrap()), frame);
    }
}

#[cfg(feature = "ndarray-0-17")]
#[test]
fn an_ndarray_matrix_is_a_design() {
    use funigirls_core::{Design, Fitted, Glm, Model};

    let design = Design::from_ndarray(
        [3, 5, 7],
        ndarray::array![[1.0, 1.0], [1.0, 2.0], [1.0, 3.0]].view(),
        &["one", "x"],
    )
    .unwrap();
    assert!((Glm::normal().fit(&design).unwrap().estimate("x").unwrap() - 2.0).abs() < 1e-12);
}

#[cfg(feature = "arrow-60")]
#[test]
fn arrow_decimals_half_floats_and_coded_integers_are_read() {
    use std::sync::Arc;

    use arrow_array::types::{Float16Type, Int8Type};
    use arrow_array::{
        ArrayRef, ArrowPrimitiveType, Decimal128Array, DictionaryArray, Float16Array, Int64Array,
        RecordBatch,
    };
    use funigirls_core::Frame;

    let halves = [0.5, -2.0].map(<Float16Type as ArrowPrimitiveType>::Native::from_f64);
    let codes = DictionaryArray::<Int8Type>::new(
        vec![0, 1].into(),
        Arc::new(Int64Array::from(vec![10, 2])),
    );
    let columns: [(_, ArrayRef); 3] = [
        (
            "price",
            Arc::new(Decimal128Array::from(vec![1999, -7]).with_precision_and_scale(9, 2).unwrap()),
        ),
        ("half", Arc::new(Float16Array::from(halves.to_vec()))),
        ("code", Arc::new(codes)),
    ];
    let batch = |is_nullable, count| {
        let columns = columns[..count].iter().map(|own| (own.0, own.1.clone(), is_nullable));
        RecordBatch::try_from_iter_with_nullable(columns).unwrap()
    };
    let frame = Frame::from_arrow(&[batch(true, 3), batch(false, 3)]).unwrap();
    assert_eq!(frame.column("price").unwrap().numbers().unwrap(), [19.99, -0.07, 19.99, -0.07]);
    assert_eq!(frame.column("half").unwrap().numbers().unwrap(), [0.5, -2.0, 0.5, -2.0]);
    assert_eq!(frame.column("code").unwrap().levels().unwrap(), ["2", "10"]);
    let error = Frame::from_arrow(&[batch(true, 3), batch(true, 2)]).unwrap_err();
    assert!(error.to_string().contains("batch 2 has nothing where the first has `code`"));
}

#[cfg(feature = "polars-0-55")]
#[test]
fn polars_decimals_and_half_floats_are_read() {
    use polars_core::prelude::{Column, DataFrame, DataType};

    let cast =
        |name: &str, kind| Column::new(name.into(), [Some(19.75), None]).cast(&kind).unwrap();
    let columns = vec![cast("price", DataType::Decimal(9, 2)), cast("half", DataType::Float16)];
    let frame = funigirls_core::Frame::from_polars(&DataFrame::new(2, columns).unwrap());
    for name in ["price", "half"] {
        assert_eq!(frame.column(name), Ok(&[Some(19.75), None].into()));
    }
}
