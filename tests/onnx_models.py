"""Small ONNX models, sound and faulty, for windows of acceleration."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

FLOAT, INT64 = TensorProto.FLOAT, TensorProto.INT64
WINDOWS = {"window_s": 2, "rate_hz": 50, "sensors": ["acc"], "classes": ["standing", "walking"]}


def model(nodes, constants, shape=("n", 3, 100), scores=("n", 2), domains=()):
    tensors = [
        value if isinstance(value, TensorProto) else numpy_helper.from_array(np.array(value), name)
        for name, value in constants.items()
    ]
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info("X", FLOAT, shape)],
        [helper.make_tensor_value_info("scores", FLOAT, scores)],
        tensors,
    )
    opsets = [helper.make_opsetid(domain, 1) for domain in domains]
    opsets.append(helper.make_opsetid("", 17))
    return helper.make_model(graph, opset_imports=opsets, ir_version=9).SerializeToString()


def _variance_nodes(scores="scores"):
    """The second class wins where the axes' variances add up to more than the first's bias."""
    node = helper.make_node
    return [
        node("ReduceMean", ["X"], ["mean"], axes=[2]),
        node("Sub", ["X", "mean"], ["swing"]),
        node("Mul", ["swing", "swing"], ["squares"]),
        node("ReduceMean", ["squares"], ["variance"], axes=[2], keepdims=0),
        node("Gemm", ["variance", "weights", "bias"], [scores]),
    ]


def _variance_constants(threshold=0.3):
    return {"weights": np.float32([[0, 1]] * 3), "bias": np.float32([threshold, 0])}


def moving_or_not(threshold=0.3, **shapes):
    return model(_variance_nodes(), _variance_constants(threshold), **shapes)


def _with_addend(nodes, constants):
    added = [*_variance_nodes("own"), *nodes, helper.make_node("Add", ["own", "more"], ["scores"])]
    return model(added, _variance_constants() | constants)


def endless():
    value = helper.make_tensor_value_info
    body = helper.make_graph(
        [helper.make_node("Identity", ["on"], ["go"]), helper.make_node("Sin", ["a"], ["b"])],
        "body",
        [value("turn", INT64, []), value("on", TensorProto.BOOL, []), value("a", FLOAT, None)],
        [value("go", TensorProto.BOOL, []), value("b", FLOAT, None)],
    )
    loop = helper.make_node("Loop", ["turns", "true", "own"], ["more"], body=body)
    return _with_addend([loop], {"turns": 2**62, "true": True})


def hungry():
    """It asks for 40 GB."""
    nodes = [
        helper.make_node("ReduceMax", ["own"], ["one"], keepdims=0),
        helper.make_node("Expand", ["one", "size"], ["huge"]),
        helper.make_node("ReduceMin", ["huge"], ["more"], keepdims=0),
    ]
    return _with_addend(nodes, {"size": [100_000, 100_000]})


def failing():
    """It picks a score that does not exist, which shows only when it runs."""
    nodes = [
        helper.make_node("ArgMax", ["own"], ["best"], axis=1, keepdims=1),
        helper.make_node("Add", ["best", "far"], ["beyond"]),
        helper.make_node("GatherElements", ["own", "beyond"], ["more"], axis=1),
    ]
    return _with_addend(nodes, {"far": 99})


def _external(name, path):
    tensor = TensorProto(name=name, data_type=FLOAT, dims=[2], data_location=TensorProto.EXTERNAL)
    tensor.external_data.add(key="location", value=str(path))
    return tensor


def with_weights_in(path):
    return model(_variance_nodes(), _variance_constants() | {"bias": _external("bias", path)})


def with_weights_of_a_branch_in(path):
    constant = helper.make_node("Constant", [], ["read"], value=_external("read", path))
    branch = helper.make_graph(
        [constant], "branch", [], [helper.make_tensor_value_info("read", FLOAT, [2])]
    )
    choice = helper.make_node("If", ["true"], ["more"], then_branch=branch, else_branch=branch)
    return _with_addend([choice], {"true": True})


def with_operator(name, domain):
    nodes = [*_variance_nodes("own"), helper.make_node(name, ["own"], ["scores"], domain=domain)]
    return model(nodes, _variance_constants(), domains=[domain] if domain else [])
