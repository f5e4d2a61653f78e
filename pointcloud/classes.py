"""The ASPRS classes that we give."""

from control.messages import Text

OTHER, GROUND, LOW_VEGETATION, MEDIUM_VEGETATION, HIGH_VEGETATION, BUILDING, LOW_NOISE = range(1, 8)
KEY_POINT, WATER, WIRE, POLE, BRIDGE, HIGH_NOISE = 8, 9, 14, 15, 17, 18
NOISE = (LOW_NOISE, HIGH_NOISE)
VEGETATION = (LOW_VEGETATION, MEDIUM_VEGETATION, HIGH_VEGETATION)
TERRAIN = (GROUND, KEY_POINT)

NAMES = {
    OTHER: Text("other", "其他"),
    GROUND: Text("ground", "地面"),
    LOW_VEGETATION: Text("low vegetation", "低植被"),
    MEDIUM_VEGETATION: Text("medium vegetation", "中植被"),
    HIGH_VEGETATION: Text("high vegetation", "高植被"),
    BUILDING: Text("building", "建筑物"),
    LOW_NOISE: Text("low noise", "低噪点"),
    WATER: Text("water", "水面"),
    WIRE: Text("wire", "电力线"),
    POLE: Text("pole", "杆塔"),
    BRIDGE: Text("bridge", "桥面"),
    HIGH_NOISE: Text("high noise", "高噪点"),
}
