from numba.core.dispatcher import Dispatcher

from gridmeta._grid.powerflow import jit, kernel, kernel_l_index, kernel_repair


def test_every_file_that_is_compiled_into_the_kernel_is_hashed():
    """A part in another file could be edited without numba's cache noticing."""
    files = set()
    pending = [module.solve.compiled.py_func for module in (kernel, kernel_l_index, kernel_repair)]
    while pending:
        function = pending.pop()
        files.add(function.__module__.rpartition(".")[2] + ".py")
        used = [function.__globals__.get(name) for name in function.__code__.co_names]
        pending += [item.py_func for item in used if isinstance(item, Dispatcher)]
    assert files | {"jit.py", "kernel_layout.py"} == set(jit.HASHED_FILES)
