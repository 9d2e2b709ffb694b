"""The private parts of Numba and llvmlite that lanes.py and compiling.py rely on.

Each test uses one part by itself, without those two modules, so that it still runs when they no longer import. After
an upgrade, the first failure here names what changed. The top of lanes.py explains the terms.
"""

import inspect
import operator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from llvmlite import ir
from numba import extending, types

LANES = "sse_dask/methods/sse/lanes.py"
COMPILING = "sse_dask/compiling.py"


@contextmanager
def relying_on(part, used_in):
    try:
        yield
    except Exception as error:
        pytest.fail(
            f"{part} no longer works as expected in Numba {numba.__version__} with llvmlite {llvmlite.__version__}. "
            f"It is used in {used_in}, which must be adapted. {type(error).__name__}: {error}"
        )


def run(result, codegen, argument):
    """Compile and call an intrinsic of one argument."""

    @extending.intrinsic
    def operation(_, kind):
        return result(kind), codegen

    return numba.njit(lambda x: operation(x))(argument)


def double(x):
    return 2 * x


@pytest.mark.parametrize(
    "module, name, used_in",
    [
        ("numba.core.base", "BaseContext", LANES),
        ("numba.core.datamodel", "DataModelManager", LANES),
        ("numba.core.typing", "Context", LANES),
        ("numba.core.typing", "Signature", LANES),
        ("numba.core.types", "Type", LANES),
        ("numba.core.caching", "FunctionCache", COMPILING),
        ("numba.core.caching", "IndexDataCacheFile", COMPILING),
    ],
)
def test_classes_are_where_they_are_imported_from(module, name, used_in):
    with relying_on(f"{module}.{name}", used_in):
        assert inspect.isclass(getattr(import_module(module), name))


def test_cast():
    def codegen(context, builder, signature, args):
        return context.cast(builder, args[0], types.float64, types.float32)

    with relying_on("context.cast", f"_parts, _bit_lowering and _pointers of {LANES}"):
        assert run(types.float32, codegen, 0.1) == float(np.float32(0.1))


def test_a_complex_number_is_its_real_and_then_its_imaginary_part():
    def codegen(context, builder, signature, args):
        return builder.extract_value(args[0], 1)

    with relying_on("The layout {real, imag} of a complex64", f"_parts of {LANES}"):
        assert run(types.float32, codegen, np.complex64(1 + 2j)) == 2


def test_anonymous_struct():
    def codegen(context, builder, signature, args):
        cgutils = import_module("numba.core.cgutils")
        return cgutils.make_anonymous_struct(builder, [args[0], builder.fneg(args[0])])

    with relying_on("cgutils.make_anonymous_struct", f"_packed of {LANES}"):
        assert run(types.complex128, codegen, 3.0) == 3 - 3j


def test_dummy_value():
    with relying_on("context.get_dummy_value", f"store of {LANES}"):
        assert run(types.none, lambda context, builder, signature, args: context.get_dummy_value(), 0) is None


def test_array_data():
    def codegen(context, builder, signature, args):
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.ptrtoint(data, ir.IntType(64))

    array = np.zeros(4, np.float32)[1:]
    with relying_on("context.make_array(...).data", f"_pointers of {LANES}"):
        assert run(types.uint64, codegen, array) == array.ctypes.data


def test_vectors_are_loaded_through_cast_pointers():
    def codegen(context, builder, signature, args):
        vectors = builder.inttoptr(args[0], ir.FloatType().as_pointer())
        vectors = builder.bitcast(vectors, ir.VectorType(ir.FloatType(), 16).as_pointer())
        second = builder.load(builder.gep(vectors, [ir.IntType(64)(1)]), align=4)
        return builder.extract_element(second, ir.IntType(32)(3))

    array = np.arange(32, dtype=np.float32)
    with relying_on("llvmlite's typed pointers (as_pointer, and gep and load without a type)", f"_pointers of {LANES}"):
        assert run(types.float32, codegen, np.uint64(array.ctypes.data)) == 19


@pytest.mark.parametrize("name, operands, expected", [("sqrt", 1, 3), ("fmuladd", 3, 90)])
def test_vector_functions(name, operands, expected):
    def codegen(context, builder, signature, args):
        cgutils = import_module("numba.core.cgutils")
        floats, lane = ir.VectorType(ir.FloatType(), 16), ir.IntType(32)
        first = builder.insert_element(ir.Constant(floats, ir.Undefined), args[0], lane(0))
        vector = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(lane, 16), None))
        declared = ir.FunctionType(floats, [floats] * operands)
        function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.v16f32")
        return builder.extract_element(builder.call(function, [vector] * operands), lane(15))

    part = f"cgutils.get_or_insert_function for llvm.{name}.v16f32, or shuffle_vector,"
    with relying_on(part, f"_call and _splat of {LANES}"):
        assert run(types.float32, codegen, np.float32(9)) == expected


def test_a_vector_can_be_a_type_with_operators():
    class Probe(types.Type):
        pass

    probe = Probe("Probe")
    floats = ir.VectorType(ir.FloatType(), 16)

    with relying_on("models.PrimitiveModel of an LLVM vector", f"_VectorModel of {LANES}"):

        @extending.register_model(Probe)
        class Model(extending.models.PrimitiveModel):
            def __init__(self, manager, kind):
                super().__init__(manager, kind, floats)

        @extending.intrinsic
        def make(_):
            return probe(), lambda context, builder, signature, args: ir.Constant(floats, list(range(16)))

        @extending.intrinsic
        def lane(_, vector, index):
            return types.float32(vector, index), lambda context, builder, _, args: builder.extract_element(*args)

        assert numba.njit(lambda: lane(make(), 5))() == 5

    with relying_on("overload with jit_options and strict=False", f"_define_operator of {LANES}"):

        @extending.overload(operator.matmul, jit_options={"forceinline": True}, strict=False)
        def select(a: types.Type, b: types.Type):
            if a == probe:
                return lambda a, b: lane(a, b)

        assert numba.njit(lambda: make() @ 7)() == 7


def test_nrt_option():
    with relying_on("The option _nrt=False, which turns off allocation and reference counts,", COMPILING):
        assert numba.njit(_nrt=False)(double)(2) == 4
        with pytest.raises(Exception, match="NRT"):
            numba.njit(_nrt=False)(lambda x: len([x]))(2)


def test_inlining_options():
    with relying_on(
        "One of the options forceinline, no_cpython_wrapper and no_cfunc_wrapper", f"inlined of {COMPILING}"
    ):
        helper = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(double)
        assert numba.njit(lambda x: helper(x))(2) == 4
        assert "alwaysinline" in helper.inspect_llvm(helper.signatures[0])


@pytest.fixture
def new_cache(tmp_path, monkeypatch):
    """Makes Numba's own cache of ``double``, in a temporary folder."""

    def make():
        with relying_on("FunctionCache(function), which reads numba.config.CACHE_DIR,", f"_Cache of {COMPILING}"):
            monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
            cache = import_module("numba.core.caching").FunctionCache(double)
            assert Path(cache.cache_path).is_relative_to(tmp_path)
        return cache

    return make


def test_a_dispatcher_saves_and_loads_through_its_cache(new_cache):
    for method, parameters in (("load_overload", 2), ("save_overload", 2)):
        with relying_on(f"FunctionCache.{method}", f"_Cache of {COMPILING}"):
            assert len(inspect.signature(getattr(new_cache(), method)).parameters) == parameters
    with relying_on("Dispatcher._cache", f"compiled of {COMPILING}"):
        for expected_hits in (0, 1):
            dispatcher = numba.njit(double)
            dispatcher._cache = new_cache()
            assert dispatcher(2) == 4
            assert sum(dispatcher.stats.cache_hits.values()) == expected_hits


def test_a_cache_writes_through_its_cache_file(new_cache):
    saved = []

    class Files:
        def load(self, key):
            return None

        def save(self, key, data):
            saved.append(key)

    with relying_on("FunctionCache._cache_file, with its save(key, data),", f"_Cache and _Files of {COMPILING}"):
        dispatcher = numba.njit(double)
        dispatcher._cache = new_cache()
        dispatcher._cache._cache_file = Files()
        dispatcher(2)
        assert len(saved) == 1


def test_the_index_maps_keys_to_file_names(new_cache):
    cache = new_cache()
    with relying_on("FunctionCache._impl, with filename_base and locator.get_source_stamp,", f"_Cache of {COMPILING}"):
        name, stamp = cache._impl.filename_base, cache._impl.locator.get_source_stamp()
    with relying_on("IndexDataCacheFile(folder, name, stamp)", f"_Cache of {COMPILING}"):
        files = import_module("numba.core.caching").IndexDataCacheFile(cache.cache_path, name, stamp)
    for attribute in ("_index_name", "_index_path", "_load_index", "_save_index", "_save_data"):
        with relying_on(f"IndexDataCacheFile.{attribute}", f"_Files of {COMPILING}"):
            getattr(files, attribute)
    with relying_on("IndexDataCacheFile's index of {key: file name}", f"_Files of {COMPILING}"):
        assert files._load_index() == {}
        files._save_data("any name.nbc", "code")
        files._save_index({"key": "any name.nbc"})
        assert Path(files._index_path).name == files._index_name
        assert files._load_index() == {"key": "any name.nbc"}
        assert files.load("key") == "code"
