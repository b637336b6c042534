// Resources of OLM v0 and of v1alpha1, as `davit migrate` reads them.
const v0 = (kind: string, name: string, namespace: string, spec: object, rest: object) => ({
  apiVersion: `operators.coreos.com/${kind === 'OperatorGroup' ? 'v1' : 'v1alpha1'}`,
  kind,
  metadata: { name, namespace },
  spec,
  ...rest,
});

export const subscription = (spec: object = {}, rest: object = {}) =>
  v0(
    'Subscription',
    'demo',
    'ops',
    { name: 'demo', channel: 'stable', source: 'main', sourceNamespace: 'olm', ...spec },
    rest,
  );

export const operatorGroup = (spec: object = {}, rest: object = {}) => v0('OperatorGroup', 'group', 'ops', spec, rest);

export const catalogSource = (spec: object = {}, rest: object = {}) =>
  v0('CatalogSource', 'main', 'olm', { sourceType: 'grpc', image: 'example.com/catalog:v1', ...spec }, rest);

export const oldExtension = (spec: object, name = 'old') => ({
  apiVersion: 'olm.operatorframework.io/v1alpha1',
  kind: 'ClusterExtension',
  metadata: { name },
  spec,
});
