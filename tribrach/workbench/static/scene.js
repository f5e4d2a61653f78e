// The three.js scene: points, a model, stations, and the shading that gives a bare cloud its depth.

import { CSS2DObject, CSS2DRenderer, GLTFLoader, OrbitControls, THREE } from "./three/index.js";
import { h } from "./ui.js";

// Colours pass through as they are written.
THREE.ColorManagement.enabled = false;

const POINTS = {
  vertexShader: `
    attribute vec4 tone;
    uniform sampler2D palette;
    uniform int mode;
    uniform vec2 heights;
    uniform float size;
    varying vec3 colour;
    void main() {
      vec4 own = texelFetch(palette, ivec2(int(tone.a), 0), 0);
      float up = clamp((position.z - heights.x) / (heights.y - heights.x), 0.0, 1.0);
      vec3 ramp = 0.2 + 0.8 * clamp(1.5 - abs(4.0 * (0.12 + 0.8 * up) - vec3(3.0, 2.0, 1.0)), 0.0, 1.0);
      colour = mode == 0 ? own.rgb : mode == 1 ? ramp : tone.rgb / 255.0;
      gl_Position = own.a > 0.5 ? projectionMatrix * modelViewMatrix * vec4(position, 1.0) : vec4(2.0, 2.0, 2.0, 1.0);
      gl_PointSize = size;
    }`,
  fragmentShader: "varying vec3 colour; void main() { gl_FragColor = vec4(colour, 1.0); }",
};

// Eye-dome lighting: a pixel is darkened by how far it lies behind its neighbours.
const SHADING = {
  vertexShader: "varying vec2 at; void main() { at = uv; gl_Position = vec4(position.xy, 0.0, 1.0); }",
  fragmentShader: `
    uniform sampler2D colours, depths;
    uniform vec2 pixel;
    varying vec2 at;
    float distanceAt(vec2 place) { return -log2(max(1.0 - texture2D(depths, place).r, 1e-7)); }
    void main() {
      float here = distanceAt(at), behind = 0.0;
      for (int way = 0; way < 4; way++) {
        vec2 step = 1.5 * pixel * vec2(cos(1.5708 * float(way)), sin(1.5708 * float(way)));
        behind += max(0.0, here - distanceAt(at + step));
      }
      float light = texture2D(depths, at).r == 1.0 ? 1.0 : 0.4 + 0.6 * exp(-22.0 * behind);
      gl_FragColor = vec4(light * texture2D(colours, at).rgb, 1.0);
    }`,
};

/** All positions are east, north and up from the cloud's origin. */
export class Scene {
  constructor(holder, palette) {
    this.renderer = new THREE.WebGLRenderer();
    this.labels = new CSS2DRenderer({ element: h("div.labels") });
    holder.append((this.canvas = this.renderer.domElement), this.labels.domElement);
    this.world = new THREE.Scene();
    this.world.background = new THREE.Color("#323e4b");
    this.camera = new THREE.PerspectiveCamera(35);
    this.camera.up.set(0, 0, 1);
    this.camera.add(new THREE.DirectionalLight("#fff", 1.9).translateX(0.4).translateY(0.6));
    this.camera.add(this.camera.children[0].target.translateZ(-1));
    this.controls = Object.assign(new OrbitControls(this.camera, this.canvas), { zoomToCursor: true });
    this.controls.addEventListener("change", () => this.draw());

    this.palette = new THREE.DataTexture(palette, 256, 1);
    this.uniforms = {
      palette: { value: this.palette },
      mode: { value: 0 },
      heights: { value: new THREE.Vector2(0, 1) },
      size: { value: 2 },
    };
    this.points = new THREE.Points(
      new THREE.BufferGeometry(),
      new THREE.ShaderMaterial({ ...POINTS, uniforms: this.uniforms }),
    );
    this.points.frustumCulled = false;
    [this.model, this.stations, this.sketch] = [new THREE.Group(), new THREE.Group(), new THREE.Group()];
    this.world.add(
      this.camera,
      new THREE.AmbientLight("#fff", 1.3),
      this.points,
      this.model,
      this.stations,
      this.sketch,
    );

    this.target = new THREE.WebGLRenderTarget(1, 1, { depthTexture: new THREE.DepthTexture(1, 1, THREE.FloatType) });
    const uniforms = {
      colours: { value: this.target.texture },
      depths: { value: this.target.depthTexture },
      pixel: { value: new THREE.Vector2() },
    };
    this.screen = new THREE.Mesh(new THREE.PlaneGeometry(2, 2), new THREE.ShaderMaterial({ ...SHADING, uniforms }));
    this.screen.frustumCulled = false;
    new ResizeObserver(() => this.#resize(holder)).observe(holder);
    this.#resize(holder);
  }

  #resize({ clientWidth: width, clientHeight: height }) {
    if (!width || !height) return;
    this.renderer.setSize(width, height, false);
    this.labels.setSize(width, height);
    this.target.setSize(width, height);
    this.screen.material.uniforms.pixel.value.set(1 / width, 1 / height);
    this.camera.aspect = width / height;
    this.draw();
  }

  #focus() {
    const distance = this.camera.position.distanceTo(this.controls.target) || 1;
    Object.assign(this.camera, { near: distance / 100, far: distance * 1000 }).updateProjectionMatrix();
    this.camera.updateMatrixWorld();
  }

  /** Only when something has changed, and once a frame. */
  draw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.#focus();
      this.palette.needsUpdate = true;
      this.renderer.setRenderTarget(this.target);
      this.renderer.render(this.world, this.camera);
      this.renderer.setRenderTarget(null);
      this.renderer.render(this.screen, this.camera);
      this.labels.render(this.world, this.camera);
      this.ondrawn?.();
    });
  }

  /** Look at a box from above, or from the south-west. */
  fit(low, high, isFromAbove) {
    const box = new THREE.Box3(new THREE.Vector3(...low), new THREE.Vector3(...high));
    const way = new THREE.Vector3(...(isFromAbove ? [0, -1e-3, 1] : [-0.35, -0.7, 0.62]));
    box.getCenter(this.controls.target);
    this.camera.position
      .copy(this.controls.target)
      .addScaledVector(way, 1.3 * box.getSize(new THREE.Vector3()).length());
    this.controls.update();
  }

  /** The eye, and the four sides of the view. */
  get view() {
    this.#focus();
    const { planes } = new THREE.Frustum().setFromProjectionMatrix(
      this.camera.projectionMatrix.clone().multiply(this.camera.matrixWorldInverse),
    );
    return {
      eye: this.camera.position.toArray(),
      planes: planes.slice(0, 4).map(({ normal, constant }) => [...normal.toArray(), constant]),
    };
  }

  /** Sixteen bytes a point: three floats, then red, green, blue and the class. */
  setPoints(buffer) {
    [this.places, this.bytes] = [new Float32Array(buffer), new Uint8Array(buffer)];
    this.points.geometry.dispose();
    const tones = new Uint8Array(new Uint32Array(buffer).filter((_, at) => at % 4 === 3).buffer);
    this.points.geometry = new THREE.BufferGeometry()
      .setAttribute("position", new THREE.InterleavedBufferAttribute(new THREE.InterleavedBuffer(this.places, 4), 3, 0))
      .setAttribute("tone", new THREE.BufferAttribute(tones, 4));
    this.points.geometry.boundingSphere = new THREE.Sphere();
    this.draw();
  }

  /** The place under the pointer, at the depth of the nearest point that is shown there. */
  pick({ offsetX, offsetY }) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const caster = new THREE.Raycaster();
    caster.setFromCamera(new THREE.Vector2((2 * offsetX) / width - 1, 1 - (2 * offsetY) / height), this.camera);
    const [{ ray }, point, cone] = [
      caster,
      new THREE.Vector3(),
      (6 * THREE.MathUtils.degToRad(this.camera.fov)) / height,
    ];
    let nearest = Infinity;
    for (let at = 0; at < this.places.length; at += 4) {
      const depth = point.fromArray(this.places, at).sub(ray.origin).dot(ray.direction);
      const isShown = this.palette.image.data[4 * this.bytes[4 * at + 15] + 3];
      if (isShown && depth > 0 && depth < nearest && point.lengthSq() - depth ** 2 < (cone * depth) ** 2)
        nearest = depth;
    }
    const level = new THREE.Plane(new THREE.Vector3(0, 0, -1), this.controls.target.z);
    return (nearest < Infinity ? ray.at(nearest, point) : ray.intersectPlane(level, point))?.toArray();
  }

  setSketch(vertices, isClosed) {
    this.sketch.children.forEach(({ geometry, material }) => (geometry.dispose(), material.dispose()));
    const sides = vertices
      .slice(0, isClosed ? undefined : -1)
      .map((vertex, at) => [vertex, vertices[(at + 1) % vertices.length]]);
    this.sketch.clear().add(...diagram(vertices, sides, "#ffffff"));
    this.draw();
  }

  /** Stations are {name, place}. Links are pairs of places. */
  setStations(stations, links) {
    this.stations.clear().add(
      ...diagram(
        stations.map(({ place }) => place),
        links,
        "#ffd60a",
      ),
    );
    for (const { name, place } of stations) {
      const label = new CSS2DObject(h("span.tag", name));
      label.center.set(0.5, 1.5);
      label.position.set(...place);
      this.stations.add(label);
    }
  }

  /** glTF has y up. Its grid origin and ours cancel in double precision, before anything reaches the graphics card. */
  async setModel(buffer, origin) {
    const { scene } = await new GLTFLoader().parseAsync(buffer, "");
    scene.traverse((part) => {
      if (!part.isMesh) return;
      const [color, { vertexColors }] = [part.material.color.clone().convertLinearToSRGB(), part.material];
      // Metal would be black, with no sky to mirror.
      part.material = new THREE.MeshLambertMaterial({
        color,
        vertexColors,
        flatShading: !part.geometry.attributes.normal,
        side: THREE.DoubleSide,
      });
    });
    this.model
      .clear()
      .add(scene)
      .rotation.set(Math.PI / 2, 0, 0);
    this.model.position.set(...origin).negate();
    this.draw();
  }
}

/** Dots and the lines between them, over everything else. WebGL's own lines are too thin, so these are rows of dots. */
function diagram(places, lines, color) {
  const vector = (place) => new THREE.Vector3(...place);
  const dots = (points, size) =>
    new THREE.Points(
      new THREE.BufferGeometry().setFromPoints(points),
      new THREE.PointsMaterial({ color, size, sizeAttenuation: false, depthTest: false, transparent: true }),
    );
  return [
    dots(places.map(vector), 9),
    dots(
      lines.flatMap((ends) => new THREE.LineCurve3(...ends.map(vector)).getPoints(600)),
      2,
    ),
  ];
}
